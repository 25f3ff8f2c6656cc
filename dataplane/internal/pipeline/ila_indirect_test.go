package pipeline_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

func withIdentifier(subnet int, id uint64) netip.Addr {
	hi, _ := ila.Split(rig.V6.Addr(subnet, 0))
	return ila.Join(hi, id)
}

// checkCrossing sends a packet to a destination that is mapped to Far, and returns
// it as it left. Its checksum must be right there, and an error about it must come
// back as if about the original, wherever it is in a batch.
func checkCrossing(t *testing.T, r *rig.Rig, dst netip.Addr) (sent, located rig.Packet) {
	t.Helper()
	sent = rig.V6.To(rig.SIR, 1, 99)
	sent.Dst = dst
	got := r.Send(rig.WAN, sent)
	located = sent.Hop()
	if located.Dst = got.First().Dst; !rig.V6.Prefix(rig.Far).Contains(located.Dst) {
		t.Fatalf("%s left for %s", dst, located.Dst)
	}
	got.Sends(rig.Core, rig.Gateway, located)

	other := rig.V6.To(rig.Outside, 9, 64)
	for _, at := range []int{0, 5} {
		in, out := slices.Repeat([]rig.Packet{other}, 8), slices.Repeat([]rig.Packet{other.Hop()}, 8)
		in[at], out[at] = rig.Error(located, 3, 0, 0), rig.Error(sent.Hop(), 3, 0, 0).Hop()
		r.Send(rig.Core, in...).Sends(rig.WAN, rig.Gateway, out...)
	}
	expiring := sent
	expiring.TTL = 1
	r.Send(rig.WAN, expiring).Answers(expiring, 3, 0, 0)
	return sent, located
}

func TestTypedIdentifiersCrossAndReturn(t *testing.T) {
	nonLocal := rig.V6.Addr(rig.Unrouted, 0)
	for mode := range ila.NoAction {
		for _, id := range []uint64{0x2000_0000_0001_0087, 0x4000_0007_c612_0001, 0x6000_0007_0000_ffff, 0x8000_0007_5000_0001, 0xa000_0000_0001_0000} {
			t.Run(fmt.Sprint(mode, "/", ila.TypeOf(id)), func(t *testing.T) {
				r, sir := rig.New(t, rig.Overlay{}), withIdentifier(rig.SIR, id)
				space := r.TypedDomain(mode, map[uint32]netip.Prefix{7: netip.MustParsePrefix("2001:db8:77::/96")}).Spaces[0]
				r.Route(netaddr.Host(sir), fib.Translate, rig.V6.Addr(rig.Far, 0))
				dst := sir
				if ila.TypeOf(id) == ila.NonLocal {
					dst, space.NonLocals[id] = nonLocal, nonLocal
					r.Set(netaddr.Host(dst), rib.Route{Source: rib.SourceIndirect, Kind: fib.Substitute, Hops: []rib.Hop{{Addr: sir}, {Addr: dst}}})
					r.Set(netaddr.Host(sir), rib.Route{Source: rib.SourceILA, Kind: fib.Substitute, Hops: []rib.Hop{{Addr: dst}, {Addr: sir}}})
				}
				sent, located := checkCrossing(t, r, dst)

				// Behind this node's own locator it is sent on once, until it is local.
				own, _ := ila.Split(rig.V6.Addr(rig.Locator, 0))
				wire, _, _ := space.Locate(id, own)
				arriving := sent
				arriving.Dst, located.Label = ila.Join(own, wire), fib.MovedLabel
				r.Send(rig.WAN, arriving).Sends(rig.Core, rig.Gateway, located)
				arriving.Label, sent.Label = fib.MovedLabel, fib.MovedLabel
				r.Send(rig.WAN, arriving).Dropped(stats.DropMovedAgain).Count(0)
				r.Route(netaddr.Host(dst), fib.Forward, rig.V6.Addr(rig.Narrow, rig.Gateway))
				r.Send(rig.WAN, arriving).Sends(rig.Narrow, rig.Gateway, sent.Hop())
			})
		}
	}
}

func TestOnlyCurrentMappingsChangeAQuote(t *testing.T) {
	r, sir := rig.New(t, rig.Overlay{}), withIdentifier(rig.SIR, 0x2000_0000_0000_0001)
	r.TypedDomain(ila.NeutralMap, nil)
	r.Route(netaddr.Host(sir), fib.Translate, rig.V6.Addr(rig.Far, 0))
	_, located := checkCrossing(t, r, sir)

	unchanged := func(p rig.Packet) { t.Helper(); r.Send(rig.Core, p).Sends(rig.WAN, rig.Gateway, p.Hop()) }
	direct := located
	direct.Dst = withIdentifier(rig.Far, 0x2000_0000_0000_0001) // no translation gives this
	unchanged(rig.Error(direct, 3, 0, 0))
	unchanged(rig.Error(located, 128, 0, 0)) // an echo request
	cut := rig.Error(located, 3, 0, 0)
	cut.Payload = cut.Payload[:4+39]
	unchanged(cut)
	r.Route(netaddr.Host(sir), fib.Translate, rig.V6.Addr(rig.Thin, 0))
	unchanged(rig.Error(located, 3, 0, 0))
}

func TestAnAliasTakesTheNextLocator(t *testing.T) {
	const alias, id = 31, 0x2000_0000_0000_0001
	r := rig.New(t, rig.Overlay{})
	table := r.TypedDomain(ila.NeutralMap, nil)
	number, space := r.RIB.SetDomain(rig.V6.Prefix(alias), ila.NeutralMap), *table.Spaces[0]
	space.SIR, _ = ila.Split(rig.V6.Addr(alias, 0))
	space.Offset, space.Mask, table.Spaces[number] = 1, 1, &space
	r.Set(rig.V6.Prefix(alias), rib.Route{Source: rib.SourceILA, Kind: fib.Alias, Domain: number})
	r.Route(netip.MustParsePrefix("2001:db8:77::/48"), fib.Forward, rig.V6.Addr(rig.Core, rig.Gateway))
	p := rig.V6.To(alias, 1, 64)
	p.Dst = withIdentifier(alias, id)

	r.Route(netaddr.Host(withIdentifier(rig.SIR, id)), fib.Translate, netip.MustParseAddr("2001:db8:77:2::"))
	want := p.Hop()
	want.Dst = netip.MustParseAddr("2001:db8:77:3:3000::efa5")
	r.Send(rig.WAN, p).Sends(rig.Core, rig.Gateway, want)

	// The /64 after this one is another node's.
	r.Route(netaddr.Host(withIdentifier(rig.SIR, id)), fib.Translate, netip.MustParseAddr("2001:db8:77:1::"))
	r.Send(rig.WAN, p).Dropped(stats.DropNoIdentifier).Answers(p, 1, 3, 0)
}

// moveDevice maps a subnet to Far as a whole, gives it an index under Locator,
// and returns its upper half.
func moveDevice(r *rig.Rig, device int, mode ila.Checksum) uint64 {
	prefix, _ := ila.Split(rig.V6.Addr(device, 0))
	far, _ := ila.Split(rig.V6.Addr(rig.Far, 0))
	number := r.RIB.SetDomain(rig.V6.Prefix(device), mode)
	r.RIB.SetILA(&fib.ILA{Devices: map[uint64]fib.Device{far: {Prefix: prefix, Checksum: mode}}})
	r.Set(rig.V6.Prefix(device), rib.Route{Source: rib.SourceIndirect, Kind: fib.Relocate, Domain: number, Hops: []rib.Hop{{Addr: ila.Join(far, 0)}}})
	r.Set(rig.V6.Prefix(rig.Locator), rib.Route{Source: rib.SourceIndirect, Kind: fib.Reassign, Domain: number, Hops: []rib.Hop{{Addr: ila.Join(prefix, 0)}}})
	return prefix
}

func TestDevicesKeepTheirInterfaceIdentifiers(t *testing.T) {
	const device = 30
	for _, mode := range []ila.Checksum{ila.NeutralMapAuto, ila.AdjustTransport} {
		for _, iid := range []uint64{0, 0x1_0000, 0x1_ffff, ila.CBit, 1<<64 - 1} {
			r := rig.New(t, rig.Overlay{})
			prefix := moveDevice(r, device, mode)
			own, _ := ila.Split(rig.V6.Addr(rig.Locator, 0))
			sent, _ := checkCrossing(t, r, ila.Join(prefix, iid))

			wire, _ := mode.Move(iid, prefix, own)
			sent.Label = fib.MovedLabel
			arriving := sent
			arriving.Dst = ila.Join(own, wire)
			r.Send(rig.WAN, arriving).Dropped(stats.DropMovedAgain)
			r.Route(rig.V6.Prefix(device), fib.Forward, rig.V6.Addr(rig.Narrow, rig.Gateway))
			r.Send(rig.WAN, arriving).Sends(rig.Narrow, rig.Gateway, sent.Hop())
		}
	}
}
