package pipeline_test

import (
	"net/netip"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

const natPort = 40000

// server makes the router a Server: ServerA plays its Relay, Gateway a Client
// with the prefix BehindB, and Stranger a foreign Client with the prefix Far.
func server(t testing.TB, r *rig.Rig, f rig.Family) {
	outer := max(r.Outer, rig.V4)
	at := func(host int, port uint16) netip.AddrPort {
		return netip.AddrPortFrom(outer.Addr(rig.Core, host), port)
	}
	owner := func(subnet int, inward bool) rib.Origin {
		return rib.Origin{Inward: inward, IPv4: rig.V4.Prefix(subnet), IPv6: rig.V6.Prefix(subnet)}
	}
	for from, origin := range map[netip.AddrPort]rib.Origin{
		at(rig.ServerA, 8060): {Inward: true, AnyPort: true}, at(rig.Gateway, natPort): owner(rig.BehindB, false), at(rig.Stranger, natPort): owner(rig.Far, true),
	} {
		if err := r.RIB.Accept(from, origin); err != nil {
			t.Fatal(err)
		}
	}
	r.Set(f.Prefix(rig.BehindB), rib.Route{Source: rib.SourceCLI, Kind: fib.Tunnel, Hops: []rib.Hop{{Addr: outer.Addr(rig.Core, rig.Gateway), Port: natPort}}})
	r.Set(f.Prefix(rig.Outside), rib.Route{Source: rib.SourceCLI, Kind: fib.Tunnel, Inward: true, Hops: []rib.Hop{{Addr: outer.Addr(rig.Core, rig.ServerA)}}})
}

func TestAServersFlows(t *testing.T) {
	for _, f := range rig.Families {
		for _, c := range []struct {
			name          string
			from, port    int
			src, dst      int
			to            int
			drop          stats.Drop
			sent, notices int
		}{
			{name: "Relay to Client", from: rig.ServerA, port: 50000, src: rig.Outside, dst: rig.BehindB, to: rig.Gateway, sent: 1},
			{name: "Client to Relay", from: rig.Gateway, port: natPort, src: rig.BehindB, dst: rig.Outside, to: rig.ServerA, sent: 1},
			{name: "foreign Client to Client", from: rig.Stranger, port: natPort, src: rig.Far, dst: rig.BehindB, to: rig.Gateway, sent: 1},
			{name: "foreign Client to Relay", from: rig.Stranger, port: natPort, src: rig.Far, dst: rig.Outside, drop: stats.DropOverlayFlow, notices: 1},
			{name: "Relay to Relay is answered", from: rig.ServerA, port: 8060, src: rig.Outside, dst: rig.Outside, drop: stats.DropNoEP, to: rig.ServerA, sent: 1},
			{name: "another's prefix", from: rig.Gateway, port: natPort, src: rig.Far, dst: rig.Outside, drop: stats.DropSpoofed},
			{name: "another port", from: rig.Gateway, port: natPort + 1, src: rig.BehindB, dst: rig.Outside, drop: stats.DropUnknownPeer},
		} {
			t.Run(c.name, func(t *testing.T) {
				r := rig.New(t, rig.Overlay{Outer: f})
				server(t, r, f)
				inner := f.To(c.dst, 9, 100)
				inner.Src = f.Addr(c.src, 7)
				outer := r.Tunnel(c.from, inner.Bytes())
				outer.SrcPort, outer.NoChecksum = uint16(c.port), true
				got := r.SendFrames(rig.Core, rig.Frame(rig.Core, outer.Bytes())).Count(c.sent)
				if dropped := c.drop != 0; len(got.Punts) != c.notices || dropped != (len(got.Drops) == 1) || dropped != (got.Drops[c.drop] == 1) {
					t.Fatalf("dropped %v and punted %v", got.Drops, got.Punts)
				}
				if c.sent > 0 && rig.Decode(got.Out[0].IP()).Dst != f.Addr(rig.Core, c.to) {
					t.Errorf("tunnelled to %v", rig.Decode(got.Out[0].IP()).Dst)
				}
			})
		}
	}
}

func TestControlMessagesAreLimitedBySender(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	inner := rig.V6.To(rig.Far, 9, 100)
	inner.Src, inner.Dst = netip.IPv6Unspecified(), netip.MustParseAddr("ff02::1:2")
	send := func(from, copies int) rig.Result {
		frames := make([][]byte, copies)
		for i := range frames {
			frames[i] = rig.Frame(rig.Core, r.Tunnel(from, inner.Bytes()).Bytes())
		}
		return r.SendFrames(rig.Core, frames...)
	}
	got := send(rig.Stranger, 50)
	if len(got.Punts) != 10 || got.Drops[stats.DropPuntRate] != 40 {
		t.Fatalf("a stranger's burst gave %d punts and %v", len(got.Punts), got.Drops)
	}
	if p := got.Punts[0]; p.Kind != fib.PuntControl || !p.Stranger || p.From.Addr() != rig.V4.Addr(rig.Core, rig.Stranger) || string(p.Packet) != string(inner.Bytes()) {
		t.Errorf("punted %+v", p)
	}
	if got := send(rig.ServerA, 50); len(got.Punts) != 50 || got.Punts[0].Stranger {
		t.Errorf("a Server's burst gave %d punts, or passed for a stranger's", len(got.Punts))
	}
	r.Wait(time.Second)
	if got := send(rig.Stranger, 1); len(got.Punts) != 1 {
		t.Error("the stranger's budget did not recover")
	}
}

func TestSearchNamesThePortThatCausedIt(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	got := r.SendFrames(rig.Narrow, rig.Frame(rig.Narrow, rig.V4.To(rig.Core, 9, 64).Bytes())).Arrivals
	if len(got) != 1 || got[0] != rig.Narrow {
		t.Errorf("searches came from the ports %v", got)
	}
}
