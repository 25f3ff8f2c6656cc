package aero

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/header"
)

const dhcpOffset = header.IPv6Size + header.UDPSize

// mend gives a changed packet its checksum again, so that it is read on.
func mend(packet []byte) []byte {
	if ip := header.Cut(packet); len(ip) >= dhcpOffset && ip.Is6() {
		if proto := header.IPv6(ip).NextHeader(); proto == header.ProtoUDP || proto == header.ProtoICMPv6 {
			ip.SetChecksum(ip.Transport())
		}
	}
	return packet
}

// resign signs a changed DHCPv6 message as the Client that it names.
func (s *sim) resign(f flight) {
	if m, ok := f.message().(*message.DHCP); ok && len(f.packet) > dhcpOffset+sha256.Size {
		field, mac := f.packet[len(f.packet)-sha256.Size:], hmac.New(sha256.New, s.enrolled[m.ClientID].Secret)
		clear(field)
		mac.Write(f.packet[dhcpOffset:])
		copy(field, mac.Sum(nil))
		mend(f.packet)
	}
}

// wantIgnored delivers a message that must change no table and no neighbour.
func (s *sim) wantIgnored(f flight) {
	s.Helper()
	h, _ := s.reach(f.from, f.to)
	if h == nil {
		return
	}
	h.must(h.rib.Commit())
	tables, status := h.rib.Tables().Load(), h.Status(h.now())
	if s.inject(f); h.rib.Tables().Load() != tables || !reflect.DeepEqual(h.Status(h.now()), status) {
		s.Fatalf("%v believed %x from %v: %+v became %+v", h, f.packet, f.from, status, h.Status(h.now()))
	}
}

// Someone who holds no secret and no neighbour's address gets no answer and
// changes nothing, even with every message that has been sent.
func FuzzStranger(f *testing.F) {
	o := newOverlay(f, RedirectClient)
	o.a.attach("198.51.100.9")
	o.talk(o.a, o.b, time.Second)
	o.b.use(o.s1)
	o.talk(o.a, o.b, 4*time.Second)
	seen := map[[3]int]bool{}
	for _, sent := range o.history {
		if kind := [3]int{len(sent.packet), int(sent.packet[40]), int(sent.packet[41])}; !seen[kind] {
			seen[kind] = true
			f.Add(sent.packet)
		}
	}
	move := o.captured(o.a, message.Rebind).message().(*message.DHCP)
	move.Counter = clock(o.now) + 1
	f.Add(move.Sign([]byte("a guess")))
	f.Fuzz(func(t *testing.T, packet []byte) {
		o.TB, o.flights = t, nil
		for _, h := range o.hosts {
			o.wantIgnored(flight{from: stranger, to: atAEROPort(h.addrs[0]), packet: mend(bytes.Clone(packet))})
		}
		// A Server may challenge a request that is truly signed.
		for _, answer := range o.flights {
			if m, ok := answer.message().(*message.DHCP); !ok || m.Status != message.UnspecFail {
				t.Errorf("the stranger was sent %x", answer.packet)
			}
		}
	})
}

// A meddling is one step of FuzzNeighbors.
type meddling struct {
	Act, Hops, Pick uint8 // what the Clients do, how long that runs, and which message is then taken
	Offset          uint8
	Flip            [2]byte
	How             uint8 // the flags below, and in the top half which host gets it
}

const (
	resigned = 1 << iota
	fromStranger
	misdelivered
	duplicated
)

func (o overlay) act(n uint8) {
	switch n % 8 {
	case 0:
		o.between(o.a, o.b)
	case 1:
		o.path(o.b, addr("203.0.113.33"), addr("203.0.113.17"))
	case 2:
		o.a.attach("198.51.100.9")
	case 3:
		o.a.attach(addrA, "198.51.100.10")
	case 4:
		o.a.use(o.s2)
	case 5:
		o.a.use(o.s1, o.s2)
	case 6:
		o.s1.server.Revoke(o.now, "client1")
	case 7:
		o.talk(o.a, o.b, settleTime)
	}
}

// meddle changes a message while it is in flight, so that its nonce or counter is good.
func (o overlay) meddle(m meddling) {
	o.act(m.Act)
	o.run(time.Duration(m.Hops%16) * latency)
	f := o.history[len(o.history)-1-int(m.Pick)%len(o.history)]
	if n := len(o.flights); n > 0 {
		i := int(m.Pick) % n
		if f = o.flights[i]; m.How&duplicated == 0 {
			o.flights = slices.Delete(o.flights, i, i+1)
		}
	}
	_, isDHCP := f.message().(*message.DHCP)
	at := int(m.Offset) % (len(f.packet) - 1)
	f.packet = bytes.Clone(f.packet)
	f.packet[at], f.packet[at+1] = f.packet[at]^m.Flip[0], f.packet[at+1]^m.Flip[1]
	if mend(f.packet); m.How&resigned != 0 {
		o.resign(f)
	}
	if m.How&fromStranger != 0 {
		f.from = stranger
	}
	if m.How&misdelivered != 0 {
		f.to = atAEROPort(o.hosts[int(m.How>>4)%len(o.hosts)].addrs[0])
	}
	if isDHCP && m.How&resigned == 0 && at >= dhcpOffset && m.Flip != [2]byte{} || !isDHCP && f.from == stranger {
		o.wantIgnored(f)
	} else {
		o.inject(f)
	}
}

// wantConsistent checks that a node's tables point at each other, and hold
// nothing without a part.
func (s *sim) wantConsistent(n *node) {
	s.Helper()
	paths := map[*peer]int{}
	for _, c := range n.correspondents.All() {
		if !c.timer.IsSet() || c.from != nil && (n.peers[c.from.at] != c.from || c.from.guests[c.family()] != c) {
			s.Fatalf("the correspondent %+v is adrift", c)
		}
		if c.direct != nil && c.direct.to != nil {
			paths[c.direct.to]++
		}
	}
	for _, p := range n.peers {
		if _, accepted := p.origin(); p.paths != paths[p] || !accepted && p.paths == 0 && p.router == nil ||
			p.lease != nil && !slices.ContainsFunc(p.lease.links, func(l leaseLink) bool { return l.peer == p }) {
			s.Fatalf("the peer %+v is adrift", p)
		}
	}
}

// Whatever neighbours say, with their secrets or without, a Server announces only
// what is enrolled, and every node is empty again once the Clients have gone.
func FuzzNeighbors(f *testing.F) {
	for mode := range uint8(6) {
		var script []byte
		for act := range uint8(8) {
			step := meddling{act + mode, (act + mode) % 5, act, 48 + 13*act + mode, [2]byte{0, 1}, mode + act/2}
			script, _ = binary.Append(script, binary.BigEndian, step)
		}
		f.Add(mode, script)
	}
	f.Fuzz(func(t *testing.T, mode uint8, script []byte) {
		s := newSim(t, Redirect(mode%3))
		s.tunnel.UDP = mode/3%2 == 0
		o := s.populate(addrB)
		nodes := []*node{o.r.Machine.(*Relay).node, o.s1.server.node, o.s2.server.node, o.a.client.node, o.b.client.node}
		steps := make([]meddling, min(len(script)/binary.Size(meddling{}), 16))
		_, _ = binary.Decode(script, binary.BigEndian, steps)
		for _, step := range steps {
			o.meddle(step)
			for _, n := range nodes {
				o.wantConsistent(n)
			}
			for _, h := range []*host{o.s1, o.s2} {
				for p := range h.announced {
					if !slices.Contains(slices.Concat(prefixesFor(1).List(), prefixesFor(2).List()), p) {
						t.Fatalf("%v announces %v", h, p)
					}
				}
			}
		}
		o.run(time.Second)
		o.a.client.Leave(o.now)
		o.b.client.Leave(o.now)
		for range 2 {
			o.run(gap)
			o.now = o.now.Add(defaultLease)
		}
		o.run(gap)
		for i, h := range []*host{o.r, o.s1, o.s2, o.a, o.b} {
			n := nodes[i]
			left := n.correspondents.Size() + len(n.peers) - len(n.routers) + len(h.announced) + n.counters.Clients
			if h.client != nil {
				left += len(h.client.asking) + len(h.client.routes) + len(h.rib.Peers()) + h.rib.Count().Overlay
			}
			if left != 0 || len(n.routers) > 2 || len(n.routerByID) > 2 {
				t.Errorf("%v has kept %+v, %v and %+v", h, h.Status(o.now), n.peers, h.rib.Count())
			}
		}
	})
}

func FuzzUnderlayError(f *testing.F) {
	server := atAEROPort(addr(serverAddrs[0][0]))
	whole := icmpError(4, 1400, addr(addrA), server, 3000)
	for n := range whole {
		f.Add(whole[:n])
	}
	f.Add(icmpError(1, 0, addr(addrA), server, 100))
	f.Add(icmpError(4, 1400, server.Addr(), netip.AddrPortFrom(addr(addrA), header.AEROPort), 3000))
	o := newOverlay(f, RedirectOff)
	f.Fuzz(func(t *testing.T, icmp []byte) {
		o.TB, o.history = t, nil
		for _, h := range o.hosts {
			h.originated = nil
			h.UnderlayError(o.now, icmp)
			for _, ip := range h.originated {
				if len(header.Cut(ip)) != len(ip) {
					t.Errorf("made a malformed error: %x", ip)
				}
			}
		}
		o.run(3 * latency)
		o.wantPath(o.a, o.s1, o.r, o.s2, o.b)
	})
}
