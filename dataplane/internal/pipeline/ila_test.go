package pipeline_test

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/stats"
)

func TestLinuxVector(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{}), rig.V6.To(rig.Far, 9, 64)
	p.Dst = netip.MustParseAddr("3333:0:0:1:2000:0:1:87")
	r.Domain(netip.MustParsePrefix("3333:0:0:1::/64"), ila.NeutralMap)
	r.Route(netip.MustParsePrefix("2001:0:87::/64"), fib.Forward, rig.V6.Addr(rig.Core, rig.Gateway))
	r.Route(netaddr.Host(p.Dst), fib.Translate, netip.MustParseAddr("2001:0:87::"))
	want := p.Hop()
	want.Dst = netip.MustParseAddr("2001:0:87:0:3000:0:1:333")
	r.Send(rig.WAN, p).Sends(rig.Core, rig.Gateway, want)
}

// onWire returns p behind a locator. Its checksum is right for the new address
// in every mode but no-action, where it stays as it was.
func onWire(p rig.Packet, mode ila.Checksum, subnet int) []byte {
	sir, id := ila.Split(p.Dst)
	locator, _ := ila.Split(rig.V6.Addr(subnet, 0))
	before := p.Bytes()
	p.Dst = ila.Join(locator, mode.ToWire(id, ila.Delta(sir, locator)))
	after := p.Bytes()
	if mode == ila.NoAction {
		copy(after[40:], before[40:])
	}
	return after
}

func TestILA(t *testing.T) {
	const remote, local, unknown = 7, 8, 9
	for mode := range ila.NoAction + 1 {
		t.Run(mode.String(), func(t *testing.T) {
			r := rig.New(t, rig.Overlay{})
			r.Domain(rig.V6.Prefix(rig.SIR), mode)
			r.Route(netaddr.Host(rig.V6.Addr(rig.SIR, remote)), fib.Translate, rig.V6.Addr(rig.Far, 0))
			r.Route(netaddr.Host(rig.V6.Addr(rig.SIR, local)), fib.Forward, rig.V6.Addr(rig.Narrow, rig.Gateway))
			for _, proto := range []uint8{rig.UDP, rig.TCP, rig.ICMPv6} {
				for _, id := range []int{remote, local, unknown} {
					p := rig.V6.To(rig.SIR, id, 99)
					p.Proto, p.Type = proto, 128
					for i, ip := range [][]byte{p.Bytes(), onWire(p, mode, rig.Locator)} {
						switch got := r.SendFrames(rig.WAN, rig.Frame(rig.WAN, ip)); id {
						case local:
							got.Sends(rig.Narrow, rig.Gateway, p.Hop())
						case unknown:
							got.Dropped(stats.DropNoIdentifier).Answers(p, 1, 3, 0)
						default:
							sent := p.Hop()
							sent.Label = []uint32{0, fib.MovedLabel}[i]
							if ip, want := got.Count(1).Out[0].IP(), onWire(sent, mode, rig.Far); !bytes.Equal(ip, want) {
								t.Errorf("\n got %x\nwant %x", ip, want)
							}
						}
					}
				}
			}
			p := rig.V6.To(rig.SIR, remote, 64)
			p.TTL = 1
			r.Send(rig.WAN, p).Dropped(stats.DropTTL).Answers(p, 3, 0, 0)
			p.TTL, p.NoChecksum = 64, true
			if udp := r.Send(rig.WAN, p).First().Payload; udp[6]|udp[7] != 0 {
				t.Error("an absent checksum was adjusted")
			}
		})
	}
}

// routed returns p on its way to via, with a Routing header that names its destination.
func routed(p rig.Packet, via netip.Addr, segmentsLeft byte) rig.Packet {
	p.Payload = slices.Concat([]byte{p.Proto, 2, 2, segmentsLeft, 7: 0}, p.Dst.AsSlice(), p.Bytes()[40:])
	p.Proto, p.Dst = 43, via
	return p
}

func TestChecksumFollowsTheFinalDestination(t *testing.T) {
	r, sir, located := rig.New(t, rig.Overlay{}), rig.V6.To(rig.SIR, 7, 64), rig.V6.To(rig.Far, 7, 64)
	r.Domain(rig.V6.Prefix(rig.SIR), ila.AdjustTransport)
	r.Route(netaddr.Host(sir.Dst), fib.Translate, rig.V6.Addr(rig.Far, 0))
	beyond := rig.V6.To(rig.Thin, 9, 64)
	r.Send(rig.WAN, routed(beyond, sir.Dst, 1)).Sends(rig.Core, rig.Gateway, routed(beyond, located.Dst, 1).Hop())

	want := routed(located, located.Dst, 0).Hop()
	copy(want.Payload[8:], sir.Dst.AsSlice())
	r.Send(rig.WAN, routed(sir, sir.Dst, 0)).Sends(rig.Core, rig.Gateway, want)
}

func TestOnLinkLocator(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{}), rig.V6.To(rig.SIR, rig.Absent, 1280)
	r.Domain(rig.V6.Prefix(rig.SIR), ila.AdjustTransport)
	r.Route(netaddr.Host(p.Dst), fib.Translate, rig.V6.Addr(rig.Narrow, 0))
	p.TTL = 2
	want := p.Hop()
	want.Dst = rig.V6.Addr(rig.Narrow, rig.Absent)
	if asked := r.Send(rig.WAN, p).Count(0).Asked; !slices.Equal(asked, []netip.Addr{want.Dst}) {
		t.Errorf("asked for %v", asked)
	}
	r.Neighbor(rig.V6, rig.Narrow, rig.Absent)
	r.Wait(0).Sends(rig.Narrow, rig.Absent, want)

	big := rig.V6.To(rig.SIR, rig.Absent, 1281)
	r.Send(rig.WAN, big).Dropped(stats.DropTooBig).Answers(big, 2, 0, 1280)
}
