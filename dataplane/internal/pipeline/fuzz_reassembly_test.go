package pipeline_test

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/stats"
)

// FuzzReassembly sends the fragments of a few datagrams at once, cut and ordered
// as a script says, to the twins of FuzzPipeline and to a slow model.
func FuzzReassembly(f *testing.F) {
	var networks []*rig.Network
	for _, o := range overlays {
		networks = append(networks, rig.NewNetwork(f, o))
	}
	twins, random := newTwins(f), rand.NewChaCha8([32]byte{})
	for range 100 {
		f.Add(randomScript(random))
	}
	f.Add(slices.Concat([]byte{0}, bytes.Repeat([]byte{0, 0, 0, 0}, 20))) // too many pieces
	f.Add([]byte{0, 0, 0, 0, 26, 4, 0, 0, 0, 26, 0, 0, 0, 0, 29})         // an end before a piece that is held
	f.Fuzz(func(t *testing.T, choices []byte) {
		s := script(choices[:min(len(choices), 400)])
		n := pick(&s, networks...)
		defer twins.visit(t, n)()
		m, cutter := model{Overlay: n.Overlay, partials: map[partialKey]*partial{}}, newCutter(n.Overlay)
		for len(s) > 0 {
			m.forecast = forecast{drops: rig.Drops{}}
			var got outcome
			if s.next() >= 240 {
				d := pick(&s, 400*time.Millisecond, time.Second)
				m.wait(d)
				got = twins.step(t, func(w twin) rig.Result { return w.Wait(d) })
			} else {
				p := cutter.cut(&s)
				m.receive(p)
				frame := rig.Frame(rig.Core, p.Bytes())
				got = twins.step(t, func(w twin) rig.Result { return w.SendFrames(rig.Core, frame) })
			}
			m.check(t, got.Result, twins[0].Held())
		}
	})
}

// A cutter makes fragments of datagrams that differ in one part of their keys.
type cutter struct {
	datagrams []rig.Packet // with all that follows the IP header as Payload
	next      []int        // where the last fragment of each ended
}

func newCutter(o rig.Overlay) *cutter {
	c := &cutter{}
	for i, size := range []int{300, 1500, 1001, 700, 900} {
		p := o.Tunnel(rig.ServerA, rig.V4.To(rig.Far, 9+i, size).Bytes())
		switch i {
		case 1:
			p.ID++
		case 2:
			p.Src = o.Outer.Addr(rig.Core, rig.ServerB)
		case 3:
			p.Dst = o.Outer.Addr(rig.WAN, rig.Router)
		case 4: // in UDP, the host's own
			p.ID, p.DstPort = 2, 53
		}
		id := p.ID
		p = rig.Decode(p.Bytes())
		p.ID = id
		c.datagrams, c.next = append(c.datagrams, p), append(c.next, 0)
	}
	return c
}

// cut mostly goes on from a datagram's last fragment, round and round.
func (c *cutter) cut(s *script) rig.Packet {
	i := s.below(len(c.datagrams))
	p, from, size, twist := c.datagrams[i], c.next[i], 8+8*s.below(128), s.below(32)
	switch twist {
	case 26:
		from = 8 * s.next()
	case 27:
		from = max(from-size, 0)
	case 28:
		size -= 1 + s.below(8)
	}
	whole := p.Payload
	if p.More = from+size < len(whole); !p.More && from < len(whole) {
		size = len(whole) - from
	}
	if c.next[i] = (from + size) &^ 7; !p.More {
		c.next[i] = 0
	}
	p.Offset, p.Payload = from, append(slices.Clone(whole), make([]byte, 4096)...)[from:from+size]
	switch {
	case twist == 29:
		p.More = !p.More
	case twist == 30:
		p.Class = uint8(s.below(4))
	case twist == 31 && from >= 32 && size > 0: // past the headers, to show which copy is used
		p.Payload[0]++
	}
	p.More = p.More || from == 0
	return p
}

// model reassembles by RFC 791 and RFC 8200, with no thought for speed.
type model struct {
	rig.Overlay
	now      time.Duration
	partials map[partialKey]*partial
	forecast
}

type partialKey struct {
	src, dst string
	id       uint32
}

type partial struct {
	began     time.Duration
	fragments []rig.Packet
	forHost   bool
	passed    int // bytes that the host has been given
	end       int // zero until the last fragment has come
}

// A forecast is what one step should bring about.
type forecast struct {
	forwarded, host [][]byte
	errors          int
	drops           rig.Drops
}

func end(p rig.Packet) int { return p.Offset + len(p.Payload) }

func (m *model) receive(p rig.Packet) {
	if len(p.Payload) == 0 || p.More && len(p.Payload)%8 != 0 {
		m.drops[stats.DropBadFragment]++
		return
	}
	key := partialKey{p.Src.String(), p.Dst.String(), p.ID}
	if m.partials[key] == nil {
		m.partials[key] = &partial{began: m.now}
	}
	d := m.partials[key]
	otherPort := !m.PlainIP && p.Offset == 0 && be.Uint16(p.Payload[2:]) != 8060
	d.forHost = d.forHost || otherPort || m.Outer.Pick(20, 40)+end(p) > rig.Capacity
	repeats := func(q rig.Packet) bool { return q.Offset == p.Offset && end(q) == end(p) }
	contradicts := func(q rig.Packet) bool {
		return q.Offset < end(p) && p.Offset < end(q) || !q.More && end(p) > end(q) || !p.More && (end(q) > end(p) || !q.More)
	}
	switch {
	case d.forHost:
		m.pass(key, p)
	case slices.ContainsFunc(d.fragments, repeats):
		m.drops[stats.DropBadFragment]++
	case slices.ContainsFunc(d.fragments, contradicts):
		m.discard(key, stats.DropBadFragment, 1)
	case len(d.fragments) == 16:
		m.discard(key, stats.DropReassemblyFull, 1)
	default:
		d.fragments = append(d.fragments, p)
		m.complete(key)
	}
}

// pass gives the host its fragments, and forgets the datagram once it has had all.
func (m *model) pass(key partialKey, p rig.Packet) {
	d := m.partials[key]
	for _, q := range append(d.fragments, p) {
		m.host, d.passed = append(m.host, q.Bytes()), d.passed+len(q.Payload)
		if !q.More {
			d.end = end(q)
		}
	}
	if d.fragments = nil; d.passed == d.end {
		delete(m.partials, key)
	}
}

func (m *model) discard(key partialKey, reason stats.Drop, besides int) {
	if n := len(m.partials[key].fragments) + besides; n > 0 {
		m.drops[reason] += n
	}
	delete(m.partials, key)
}

func (m *model) complete(key partialKey) {
	fragments := slices.SortedFunc(slices.Values(m.partials[key].fragments), func(a, b rig.Packet) int { return a.Offset - b.Offset })
	var whole []byte
	var classes [4]bool
	for _, p := range fragments {
		if p.Offset != len(whole) {
			return
		}
		whole, classes[p.Class] = append(whole, p.Payload...), true
	}
	const notECT, congested = 0, 3
	switch {
	case fragments[len(fragments)-1].More:
		return
	case classes[congested] && classes[notECT]:
		m.discard(key, stats.DropTunnelECN, 0)
		return
	}
	delete(m.partials, key)
	if !m.PlainIP {
		if int(be.Uint16(whole[4:])) != len(whole) {
			whole = make([]byte, 8)
		}
		whole = whole[8:]
	}
	switch inner := dissect(whole, false).ip; {
	case inner == nil:
		m.drops[stats.DropTunnelMalformed]++
	case classes[congested]: // and the packet inside is not ECN-capable
		m.drops[stats.DropTunnelECN]++
	default:
		m.forwarded = append(m.forwarded, inner)
	}
}

func (m *model) wait(d time.Duration) {
	m.now += d
	for key, p := range m.partials {
		if m.now-p.began < time.Second {
			continue
		}
		if slices.ContainsFunc(p.fragments, func(q rig.Packet) bool { return q.Offset == 0 }) {
			m.errors++
		}
		m.discard(key, stats.DropReassemblyTimeout, 0)
	}
}

func (m *model) check(t *testing.T, got rig.Result, held int) {
	for _, d := range m.partials {
		held -= len(d.fragments)
	}
	if held != 0 || !maps.Equal(got.Drops, m.drops) || len(got.Out) != len(m.forwarded)+m.errors {
		t.Fatalf("%d too many are held; %d frames left, want %d and %d errors; drops are %v, want %v", held, len(got.Out), len(m.forwarded), m.errors, got.Drops, m.drops)
	}
	if !slices.EqualFunc(got.Host, m.host, bytes.Equal) {
		t.Fatalf("the host got %.60x\nwant %.60x", got.Host, m.host)
	}
	for i, want := range m.forwarded {
		if sent := got.Out[i]; !bytes.Equal(sent.IP()[12:], want[12:]) { // past the TTL and checksum
			t.Fatalf("sent %v\nwant %.200x", sent, want)
		}
	}
}
