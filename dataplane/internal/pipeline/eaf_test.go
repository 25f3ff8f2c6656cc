package pipeline_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/api"
	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// Subnets with EAF mappings.
const (
	viaFarETR  = 30 + iota
	viaThinETR // behind the narrow link
	viaIPinIP  // to farETR
	viaBoth
)

var (
	farETR  = rig.V4.Addr(rig.Far, 132)
	thinETR = rig.V4.Addr(rig.Thin, 4)
	ownETR  = rig.V4.Addr(rig.WAN, 8)
)

// speakEAF makes the router ITR, upgraded router and ETR. Narrow may bring no
// EAF packet.
func speakEAF(r *rig.Rig) *rig.Rig {
	e := rib.EAF{ETR: ownETR, MinCoreMTU: 1470, Accepts: [fib.MaxPorts]bool{rig.WAN: true, rig.Core: true}}
	for port := range rig.Ports {
		e.Sources[port] = rig.V4.Addr(port, rig.Router)
	}
	r.RIB.SetEAF(e)
	r.Set(netaddr.Host(ownETR), rib.Route{Source: rib.SourceLocal, Kind: fib.Local, Flags: fib.IPinIP})
	r.Route(rig.V4.Prefix(viaFarETR), fib.EAF, farETR)
	r.Route(rig.V4.Prefix(viaThinETR), fib.EAF, thinETR)
	r.Route(rig.V4.Prefix(viaBoth), fib.EAF, farETR, thinETR)
	r.Set(rig.V4.Prefix(viaIPinIP), rib.Route{Source: rib.SourceConfig, Kind: fib.EAF, Flags: fib.IPinIP, Hops: []rib.Hop{{Addr: farETR}}})
	return r
}

func eafRig(t testing.TB) *rig.Rig { return speakEAF(rig.New(t, rig.Overlay{})) }

// marked copies an ETR's address into a header bit by bit, as figure 3 draws it.
func marked(p rig.Packet, etr netip.Addr) []byte {
	b := p.Bytes()
	b[6], b[7], b[10], b[11] = 0x80|b[6]&0x40, 0, 0, 0
	for bit := range 30 {
		at := 50 + bit
		if bit >= 14 {
			at = 80 + bit - 14
		}
		b[at/8] |= etr.As4()[bit/8] >> (7 - bit%8) & 1 << (7 - at%8)
	}
	return b
}

// summingRight chooses the identification that gives an EAF header a valid checksum.
func summingRight(b []byte) []byte {
	b[4], b[5] = 0, 0
	sum := 0
	for i := 0; i < 20; i += 2 {
		sum += int(binary.BigEndian.Uint16(b[i:]))
	}
	binary.BigEndian.PutUint16(b[4:], uint16(0xffff-sum%0xffff))
	return b
}

func inIP(to netip.Addr, inner []byte) rig.Packet {
	return rig.Packet{Src: rig.V4.Addr(rig.Outside, 77), Dst: to, TTL: 50, Proto: 4, Payload: inner}
}

func sendMarked(r *rig.Rig, p rig.Packet, etr netip.Addr) rig.Result {
	return r.SendFrames(rig.WAN, rig.Frame(rig.WAN, marked(p, etr)))
}

func expectSent(t *testing.T, result rig.Result, port, host int, ip []byte) {
	t.Helper()
	got := result.Dropped().Count(1).Out[0]
	if got.Port != port || [6]byte(got.Frame) != rig.MAC(port, host) || !bytes.Equal(got.IP(), ip) {
		t.Fatalf("port %d sent %.60x, want port %d, host %d, %.46x", got.Port, got.Frame, port, host, ip)
	}
}

func TestITRWritesTheETR(t *testing.T) {
	// 198.18.11.132 is c6120b84, whose top 30 bits are 3184 82e1.
	for df, want := range map[bool]string{
		false: "45000040" + "0007b184" + "3f1182e1" + "c6120a09" + "c6121e09",
		true:  "45000040" + "0007f184" + "3f1182e1" + "c6120a09" + "c6121e09",
	} {
		p := rig.V4.To(viaFarETR, 9, 64)
		p.DF = df
		head, err := hex.DecodeString(want)
		if err != nil {
			t.Fatal(err)
		}
		expectSent(t, eafRig(t).Send(rig.WAN, p), rig.Core, rig.Gateway, append(head, p.Bytes()[20:]...))
	}
}

func TestITRRefusals(t *testing.T) {
	r, longest, long := eafRig(t), rig.V4.To(viaFarETR, 9, 1470), rig.V4.To(viaFarETR, 9, 1471)
	expectSent(t, r.Send(rig.WAN, longest), rig.Core, rig.Gateway, marked(longest.Hop(), farETR))
	r.Send(rig.WAN, long).Dropped(stats.DropEAFTooLong).Answers(long, 3, 4, 1470)
	pieces := long.Split(800)
	r.Send(rig.WAN, pieces...).Dropped(stats.DropEAFFragment, stats.DropEAFFragment).Answers(pieces[0], 3, 13, 0)
	long.DF = true
	expectSent(t, r.Send(rig.WAN, long), rig.Core, rig.Gateway, marked(long.Hop(), farETR))
	long.TTL = 1
	r.Send(rig.WAN, long).Dropped(stats.DropTTL).Answers(long, 11, 0, 0)
	wide := rig.V4.To(viaThinETR, 9, 1281)
	r.Send(rig.WAN, wide).Dropped(stats.DropTooBig).Answers(wide, 3, 4, 1280)
}

func TestTransitRoutesByTheETR(t *testing.T) {
	r, p := eafRig(t), rig.V4.To(viaThinETR, 9, 64)
	expectSent(t, sendMarked(r, p, farETR), rig.Core, rig.Gateway, marked(p.Hop(), farETR))
	expectSent(t, sendMarked(r, p, thinETR), rig.Narrow, rig.Gateway, marked(p.Hop(), thinETR))
	onLink := rig.V4.Addr(rig.Core, rig.ServerB)
	expectSent(t, sendMarked(r, p, onLink), rig.Core, rig.ServerB, marked(p.Hop(), onLink))

	absent := rig.V4.Addr(rig.Core, 12)
	if asked := sendMarked(r, p, absent).Count(0).Asked; !slices.Equal(asked, []netip.Addr{absent}) {
		t.Errorf("asked for %v, want %v", asked, absent)
	}
	r.Neighbor(rig.V4, rig.Core, 12)
	expectSent(t, r.Step(func() {}), rig.Core, 12, marked(p.Hop(), absent))
}

func TestTransitSharesFlowsByPort(t *testing.T) {
	r, p := eafRig(t), rig.V4.To(rig.Unrouted, 9, 64)
	r.Route(rig.V4.Prefix(rig.Thin), fib.Forward, rig.V4.Addr(rig.Core, rig.Gateway), rig.V4.Addr(rig.Narrow, rig.Gateway))
	ports := map[int]bool{}
	for p.SrcPort = range uint16(64) {
		ports[sendMarked(r, p, thinETR).Count(1).Out[0].Port] = true
	}
	if len(ports) != 2 {
		t.Errorf("64 flows took the ports %v", ports)
	}
}

func TestTransitErrorsQuoteTheRestoredHeader(t *testing.T) {
	r, p := eafRig(t), rig.V4.To(rig.Far, 9, 1400)
	for _, p.DF = range []bool{false, true} {
		sendMarked(r, p, thinETR).Dropped(stats.DropTooBig).Answers(p, 3, 4, 1280)
	}
	sendMarked(r, p, rig.V4.Addr(rig.Unrouted, 4)).Dropped(stats.DropNoRoute).Answers(p, 3, 0, 0)
	sendMarked(r, p, rig.V4.Addr(viaFarETR, 4)).Dropped(stats.DropNoRoute).Answers(p, 3, 0, 0)
	sendMarked(r, p, netip.IPv4Unspecified()).Dropped(stats.DropBadDestination).Count(0)
	sendMarked(r, p, rig.V4.Addr(rig.Core, 12)).Count(0)
	r.Wait(4*time.Second).Dropped(stats.DropNoNeighbor).Answers(p, 3, 1, 0)
	p.TTL = 1
	sendMarked(r, p, farETR).Dropped(stats.DropTTL).Answers(p, 11, 0, 0)
}

func TestETRDelivers(t *testing.T) {
	r := eafRig(t)
	for name, arrive := range map[string]func(rig.Packet) rig.Result{
		"marked":   func(p rig.Packet) rig.Result { return sendMarked(r, p, ownETR) },
		"IP in IP": func(p rig.Packet) rig.Result { return r.Send(rig.WAN, inIP(ownETR, p.Bytes())) },
	} {
		t.Log(name)
		p := rig.V4.To(rig.Far, 9, 100)
		for _, p.DF = range []bool{false, true} {
			arrive(p).Dropped().Sends(rig.Core, rig.Gateway, p.Hop())
		}
		own := rig.V4.To(rig.Core, rig.Router, 100)
		arrive(own).Delivers(own)
		wide := rig.V4.To(rig.Thin, 9, 1400)
		arrive(wide).Sends(rig.Narrow, rig.Gateway, wide.Hop().Split(1256)...)
		for _, subnet := range []int{viaFarETR, viaIPinIP} {
			moved := rig.V4.To(subnet, 9, 100)
			arrive(moved).Dropped(stats.DropEAFNotHere).Answers(moved, 3, 1, 0)
		}
	}
}

func TestOwnMappingGivesWayToTheRoute(t *testing.T) {
	r, p := eafRig(t), rig.V4.To(rig.Far, 9, 100)
	r.Set(rig.V4.Prefix(rig.Far), rib.Route{Source: rib.SourceCLI, Kind: fib.EAF, Hops: []rib.Hop{{Addr: ownETR}}})
	sendMarked(r, p, ownETR).Sends(rig.Core, rig.Gateway, p.Hop())
}

func TestITRInIP(t *testing.T) {
	r, p := eafRig(t), rig.V4.To(viaIPinIP, 9, 1450)
	outer := rig.Packet{Src: rig.V4.Addr(rig.Core, rig.Router), Dst: farETR, TTL: 63, Proto: 4, DF: true, Payload: p.Hop().Bytes()}
	r.Send(rig.WAN, p).Sends(rig.Core, rig.Gateway, outer)

	p = rig.V4.To(viaIPinIP, 9, 1451)
	out := r.Send(rig.WAN, p).Count(2).Out
	for i, piece := range p.Hop().Split(1424) {
		if got := rig.Decode(out[i].IP()); got.More || got.Offset != 0 || !bytes.Equal(got.Payload, piece.Bytes()) {
			t.Errorf("tunnel packet %d does not hold its fragment whole: %.60x", i, out[i].IP())
		}
	}
	p.DF = true
	r.Send(rig.WAN, p).Dropped(stats.DropTooBig).Answers(p, 3, 4, 1450)

	// An error for a sender behind such a tunnel has a source.
	p.Src, p.TTL, p.Dst = p.Dst, 64, rig.V4.Addr(rig.Unrouted, 9)
	if got := rig.Decode(r.Send(rig.WAN, p).First().Payload); got.Src != rig.V4.Addr(rig.WAN, rig.Router) {
		t.Errorf("the error is from %s", got.Src)
	}
}

func TestEAFOnlyWhereAllowed(t *testing.T) {
	r, p := eafRig(t), rig.V4.To(rig.Far, 9, 64)
	for _, ip := range [][]byte{marked(p, farETR), marked(p, ownETR), inIP(ownETR, p.Bytes()).Bytes()} {
		r.SendFrames(rig.Narrow, rig.Frame(rig.Narrow, ip)).Dropped(stats.DropEAFRefused).Count(0)
	}
	r.Send(rig.WAN, inIP(ownETR, marked(p, farETR))).Dropped(stats.DropEAFRefused).Count(0)
}

func TestETRMayTakeOnlyMarkedPackets(t *testing.T) {
	r, p := eafRig(t), rig.V4.To(rig.Far, 9, 64)
	r.RIB.SetEAF(rib.EAF{ETR: ownETR, MinCoreMTU: 1470, MarkedOnly: true, Accepts: [fib.MaxPorts]bool{rig.WAN: true}})
	r.Send(rig.WAN, inIP(ownETR, p.Bytes())).Dropped(stats.DropEAFRefused).Count(0)
	sendMarked(r, p, ownETR).Sends(rig.Core, rig.Gateway, p.Hop())
}

func TestTenantCannotSendEAF(t *testing.T) {
	r := speakEAF(tenantRig(t, nil))
	sendMarked(r, datagram(own4(here), rig.V4.Addr(rig.Far, 9), 100), farETR).Dropped(stats.DropEAFRefused).Count(0)
}

func TestAValidChecksumDoesNotHideTheMark(t *testing.T) {
	for _, prepare := range []func(*pipeline.Pipeline){func(*pipeline.Pipeline) {}, (*pipeline.Pipeline).Portable} {
		r := rig.New(t, rig.Overlay{})
		prepare(r.Pipeline)
		ip := summingRight(marked(rig.V4.To(rig.Far, 9, 64), thinETR))
		bare := slices.Repeat([][]byte{rig.Frame(rig.WAN, ip)}, 9)
		wrapped := slices.Repeat([]rig.Packet{r.Tunnel(rig.ServerA, ip)}, 9)
		leaveBy := func(port int, result rig.Result) {
			t.Helper()
			if slices.ContainsFunc(result.Count(9).Out, func(s rig.Sent) bool { return s.Port != port }) {
				t.Errorf("a packet did not leave by port %d", port)
			}
		}
		leaveBy(rig.Core, r.SendFrames(rig.WAN, bare...))
		leaveBy(rig.Core, r.Send(rig.WAN, wrapped...))
		speakEAF(r)
		leaveBy(rig.Narrow, r.SendFrames(rig.WAN, bare...))
		r.Send(rig.WAN, wrapped...).Dropped(slices.Repeat([]stats.Drop{stats.DropEAFRefused}, 9)...)
	}
}

func eafSeeds(o rig.Overlay) (seeds [][]byte) {
	etrs := []netip.Addr{farETR, thinETR, ownETR, rig.V4.Addr(rig.Core, rig.ServerB), netip.AddrFrom4([4]byte{127}), netip.AddrFrom4([4]byte{224})}
	for i, subnet := range []int{rig.Far, rig.Thin, viaFarETR, viaThinETR, viaIPinIP, viaBoth} {
		for _, size := range []int{48, 1400, 1471} {
			p := rig.V4.To(subnet, 9, size)
			p.DF = i%2 == 0 != (size == 48)
			lucky := summingRight(marked(p, etrs[i]))
			fromPeer := inIP(ownETR, p.Bytes())
			fromPeer.Src = o.Outer.Addr(rig.Core, rig.ServerA)
			seeds = append(seeds, p.Bytes(), marked(p, ownETR), marked(p, farETR), lucky, inIP(ownETR, p.Bytes()).Bytes(), fromPeer.Bytes(),
				inIP(ownETR, lucky).Bytes(), o.Tunnel(rig.ServerA, p.Bytes()).Bytes(), o.Tunnel(rig.ServerA, lucky).Bytes())
		}
	}
	return seeds
}

func TestEAFRunsMatchTheGeneralCode(t *testing.T) {
	for i, prepare := range []func(*pipeline.Pipeline){func(*pipeline.Pipeline) {}, (*pipeline.Pipeline).Portable} {
		quick, careful := eafRig(t), eafRig(t)
		prepare(quick.Pipeline)
		careful.Pipeline.Shadow(quick.Pipeline)
		compareBatches(t, quick, careful, eafSeeds(quick.Overlay), uint64(i))
		for _, c := range []stats.Counter{stats.EAFMarked, stats.EAFRestored, stats.DropEAFNotHere.Counter(), stats.DropEAFTooLong.Counter()} {
			if quick.Pipeline.Counters[c] == 0 {
				t.Errorf("counter %d never rose", c)
			}
		}
	}
}

func TestTraceEAF(t *testing.T) {
	r, p := eafRig(t), rig.V4.To(rig.Far, 9, 64)
	s := tapped(r, true, api.Tap{Filter: api.Filter{Port: 5000}})
	r.Send(rig.WAN, rig.V4.To(viaFarETR, 9, 64))
	sendMarked(r, p, ownETR)
	sendMarked(r, p, thinETR)
	steps := expectStages(t, s, "input lookup eaf-mark output", "input eaf-restore lookup output", "input lookup output")
	if steps[1].Interface != "narrow" {
		t.Errorf("the lookup in transit says %q", steps[1].Text)
	}
}
