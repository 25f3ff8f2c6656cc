package pipeline_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
)

// The rig does most of the checking: frames and counters, after every batch.
func TestMutatedPackets(t *testing.T) {
	eachTunnel(t, 0, func(t *testing.T, r *rig.Rig, f rig.Family) {
		r.Pipeline.PartialChecksums[rig.WAN] = true
		r.Domain(rig.V6.Prefix(rig.SIR), ila.AdjustTransport)
		r.Route(netaddr.Host(rig.V6.Addr(rig.SIR, 9)), fib.Translate, rig.V6.Addr(rig.Narrow, 0))
		var seeds [][]byte
		for _, subnet := range []int{rig.Far, rig.Thin, rig.Core, rig.BehindA, rig.BehindB, rig.NoEP, rig.SIR, rig.Locator} {
			for _, size := range []int{48, 1500, 1600} {
				p := f.To(subnet, 9, size)
				outer := r.Tunnel(rig.ServerA, p.Bytes())
				outer.ID = uint32(len(seeds))
				for _, seed := range append(outer.Split(800), outer, p) {
					seeds = append(seeds, seed.Bytes())
				}
			}
		}
		random := rand.New(rand.NewPCG(5, uint64(f)))
		for range 60 {
			frames := make([][]byte, pipeline.Batch)
			for i := range frames {
				frames[i] = rig.Frame(rig.WAN, mutate(random, seeds[random.IntN(len(seeds))]))
			}
			for _, sent := range r.SendFrames(random.IntN(rig.Ports), frames...).Out {
				ip := header.Cut(sent.IP())
				if max(len(ip), rig.MinFrame-14) != len(sent.IP()) || ip.TTL() == 0 || (!ip.Is6() && !header.IPv4(ip).HeaderValid()) ||
					len(ip) > []int{1500, 1700, 1280}[sent.Port] || bytes.Contains(sent.Frame, []byte{0xa5, 0xa5, 0xa5, 0xa5}) {
					t.Fatalf("an unsound or stale frame left by port %d: %x", sent.Port, sent.Frame)
				}
			}
			r.Skip(30 * time.Millisecond)
			r.Wait(time.Millisecond)
		}
	})
}

func mutate(random *rand.Rand, seed []byte) []byte {
	b := slices.Clone(seed)
	telling := []byte{0, 1, 4, 6, 8, 17, 41, 43, 44, 58, 60, 0x20, 0x46, 0x4f, 0xff, byte(random.Uint32())}
	for range random.IntN(4) {
		b[random.IntN(min(len(b), 12<<random.IntN(4)))] = telling[random.IntN(len(telling))]
	}
	if random.IntN(8) == 0 && len(b) > 40 {
		b = b[:40+random.IntN(min(len(b)-40, 64))]
		if header.IP(b).Is6() {
			header.IPv6(b).SetPayloadLength(len(b) - 40)
		} else {
			header.IPv4(b).SetTotalLength(len(b))
		}
	}
	if ip := header.Cut(b); ip != nil && !ip.Is6() {
		header.IPv4(ip).Seal() // or few would get past the first check
	}
	return b
}
