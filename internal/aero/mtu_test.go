package aero

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/header"
)

// wantWhole checks the largest packet that each tunnel between a and b carries unfragmented.
func (o overlay) wantWhole(want uint16) {
	o.Helper()
	for _, to := range []*host{o.a, o.b} {
		for _, h := range o.hosts {
			if got := h.rib.Lookup(to.own.IPv6.Addr()).Actions[0].MTU; h != to && got != want {
				o.Fatalf("%v sends %d bytes whole towards %v, want %d", h, got, to, want)
			}
		}
	}
}

func TestProbingTurnsFragmentationOffAndOn(t *testing.T) {
	inEveryMode(t, func(o overlay) {
		for _, step := range []struct {
			path  int
			whole uint16
		}{{9000, 1500}, {1400, 1252}, {1500, 1472}} {
			o.mtu = step.path
			o.wantOutage(o.a, o.b, 10*time.Second, 0)
			o.wantWhole(step.whole)
		}
	})
}

// icmpError quotes the start of an IPv6 packet of size bytes, tunnelled in IPv4.
func icmpError(code uint8, mtu uint32, from netip.Addr, to netip.AddrPort, size int) []byte {
	b := make([]byte, header.ICMPSize+28+size)
	header.ICMP(b).Put(header.ICMPUnreachable, code, mtu)
	header.IP(b[8:]).Put(header.Fields{Src: from, Dst: to.Addr(), Proto: header.ProtoUDP, TTL: 60})
	header.UDP(b[28:]).Put(header.AEROPort, to.Port(), 8+size)
	header.IP(b[36:]).Put(header.Fields{Src: addr("2001:db8:100:100::1"), Dst: addr("2001:db8:9::1"), Proto: header.ProtoNone, TTL: 60})
	return b[:128]
}

func TestTooBig(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	server := atAEROPort(o.s1.addrs[0])
	o.a.UnderlayError(o.now, icmpError(4, 1400, addr(addrA), stranger, 3000))
	o.a.UnderlayError(o.now, icmpError(4, 1400, stranger.Addr(), server, 3000))
	o.a.wantRefused(BadError, BadError)

	o.mtu = 1400
	o.a.UnderlayError(o.now, icmpError(4, 1400, addr(addrA), server, 1472))
	if mtu := o.a.Status(o.now).Neighbors[0].PathMTU; mtu != 0 || len(o.a.originated) != 0 {
		t.Fatalf("the MTU is %d, and %d errors were made; want fragments and none", mtu, len(o.a.originated))
	}
	o.run(defaultKeepalive)
	if mtu := o.a.Status(o.now).Neighbors[0].PathMTU; mtu != 1400 {
		t.Errorf("the MTU is %d, want the 1400 that was reported", mtu)
	}

	o.a.UnderlayError(o.now, icmpError(4, 2028, addr(addrA), server, 3000))
	p := gopacket.NewPacket(o.a.originated[0], layers.LayerTypeIPv6, gopacket.Default)
	icmp, _ := p.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	if icmp == nil || icmp.TypeCode.Type() != layers.ICMPv6TypePacketTooBig || string(icmp.Payload[:4]) != "\x00\x00\x07\xd0" ||
		p.NetworkLayer().NetworkFlow().String() != "::->2001:db8:100:100::1" {
		t.Errorf("the translation is %v", p)
	}
}

func TestUnreachableCorrespondentIsLeftToTheServer(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	o.talk(o.a, o.b, time.Second)
	o.a.UnderlayError(o.now, icmpError(1, 0, addr(addrA), atAEROPort(addr(addrB)), 100))
	o.s2.UnderlayError(o.now, icmpError(1, 0, o.s2.addrs[0], atAEROPort(addr(addrB)), 100))
	o.wantPath(o.a, o.s1, o.r, o.s2, o.b)
}

func TestUnreachableServerIsLeft(t *testing.T) {
	for quotesProbe, within := range map[bool]time.Duration{true: gap, false: firstRetry + gap} {
		o := newOverlay(t, RedirectOff)
		o.a.use(o.s1, o.s2)
		o.s1.dead = true
		icmp := icmpError(3, 0, addr(addrA), atAEROPort(o.s1.addrs[0]), 100)
		if o.a.UnderlayError(o.now, icmp); quotesProbe {
			o.a.UnderlayError(o.now, append(icmp[:36], o.flights[slices.IndexFunc(o.flights, func(f flight) bool { return f.from.Addr() == addr(addrA) })].packet...))
		}
		o.run(within)
		o.wantPath(o.a, o.s2, o.b)
	}
}

func TestForgedUnreachableMovesNoClient(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	o.a.use(o.s1, o.s2)
	o.talk(o.a, o.b, time.Second)
	before := o.s1.Counters().Received
	for range 1000 {
		o.a.UnderlayError(o.now, icmpError(3, 0, addr(addrA), atAEROPort(o.s1.addrs[0]), 100))
		o.run(time.Millisecond)
		o.wantPath(o.b, o.a)
	}
	if e, heard := o.a.Counters().Events, o.s1.Counters().Received-before; e[Silent] != 0 || heard > 30 {
		t.Errorf("the link failed %d times, and the Server heard %d messages", e[Silent], heard)
	}
}
