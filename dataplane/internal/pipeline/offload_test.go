package pipeline_test

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/gopacket/gopacket"

	"cairn/dataplane/internal/pipeline/rig"
)

// unfinished returns p as a sender with checksum offload hands it over.
func unfinished(p rig.Packet) []byte {
	ip := p.Bytes()
	segment := ip[len(ip)-len(rig.Decode(ip).Payload):]
	sum := gopacket.ComputeChecksum(append(p.Src.AsSlice(), p.Dst.AsSlice()...), uint32(p.Proto)+uint32(len(segment)))
	binary.BigEndian.PutUint16(segment[map[uint8]int{rig.TCP: 16, rig.UDP: 6}[p.Proto]:], ^gopacket.FoldChecksum(sum))
	return ip
}

func TestPartialChecksums(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig.Rig, f rig.Family) {
		r.Pipeline.PartialChecksums[rig.WAN] = true
		for _, proto := range []uint8{rig.TCP, rig.UDP} {
			p := f.To(rig.Far, 9, 101)
			p.Proto = proto
			tunnel := r.Tunnel(rig.ServerA, unfinished(p))
			for _, ip := range [][]byte{p.Bytes(), unfinished(p), tunnel.Bytes()} {
				r.SendFrames(rig.WAN, rig.Frame(rig.WAN, ip)).Sends(rig.Core, rig.Gateway, p.Hop())
			}
			corrupt := p.Bytes()
			corrupt[100]++
			for port, ip := range map[int][]byte{rig.WAN: corrupt, rig.Narrow: unfinished(p)} {
				if got := r.SendFrames(port, rig.Frame(port, ip)).First(); !bytes.Equal(got.Payload, rig.Decode(ip).Payload) {
					t.Errorf("a wrong checksum from port %d was made right", port)
				}
			}
		}
		none := f.To(rig.Far, 9, 64)
		none.NoChecksum = true
		r.Send(rig.WAN, none).Sends(rig.Core, rig.Gateway, none.Hop())
	})
}
