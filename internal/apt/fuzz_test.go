package apt

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"cairn/internal/header"
)

// The flags of a step of FuzzReceive. The top bits choose the sender.
const (
	sideBits = 3
	resigned = 4
	pause    = 8
)

var senders = [...]netip.Addr{itr, mapperAddr, etr1, etr2, etr3, hostA}

func step(sender, flags byte, icmp []byte) []byte {
	return append([]byte{byte(len(icmp)), sender<<4 | flags}, icmp...)
}

// FuzzReceive gives a tunnel router and a mapper a run of messages. Only their own
// people change their tables, and every effect ends.
func FuzzReceive(f *testing.F) {
	down := Message{Kind: LinkDown, Prefix: netB, ETR: etr1, Time: 1e18}.Signed(otherKey).Encode(false)
	var all []byte
	for _, s := range [][]byte{
		step(0, 0, down), step(0, resigned, down), step(2, resigned|byte(Border), down),
		step(5, 0, unreachable(itr, etr1, hostB)), step(5, byte(User), unreachable(mapperAddr, etr1, hostB)),
		step(3, pause, quoting(header.ICMPUnreachable, 4, 1300, mapperAddr, etr1, hostB)),
		step(4, 0, quoting(header.ICMPv6TooBig, 0, 1300, etr3, etr3, hostB)),
	} {
		all = append(all, s...)
		f.Add(s, true)
	}
	for _, s := range samples {
		all = append(append(all, step(0, 0, s.Encode(false))...), step(1, 0, s.Encode(false))...)
	}
	f.Add(all, false)
	f.Fuzz(func(t *testing.T, script []byte, requireSignatures bool) {
		n := newNetwork(t)
		n.configure(func(c *MapperConfig) { c.RequireSignatures = requireSignatures })
		n.itr.config.CacheSize = 3
		n.expect(hostB, etr1)
		for len(script) >= 2 && len(script) >= 2+int(script[0]) {
			end := 2 + int(script[0])
			n.meddle(script[1], script[2:end])
			script = script[end:]
		}
		n.wait(maxTTL)
		if len(n.atITR.installed)+len(n.itr.byETR)+len(n.mapper.askers) > 0 || len(n.mapper.reverse) != 2 {
			t.Errorf("left over: %v, %v, %v", n.atITR.installed, n.itr.byETR, n.mapper.askers)
		}
		n.expect(hostB, etr1)
	})
}

func (n *network) meddle(flags byte, icmp []byte) {
	from, by := senders[int(flags>>4)%len(senders)], Side(flags&sideBits%3)
	m, ok := Decode(icmp, from.Is6())
	if ok && m.Kind == LinkDown && flags&resigned != 0 {
		icmp = m.Signed(keyB).Encode(from.Is6())
	}
	cache, table := fmt.Sprint(n.atITR.installed), fmt.Sprint(n.atTable.installed)
	n.itr.Receive(n.now, from, by, icmp)
	if (from != mapperAddr || by != Inside) && fmt.Sprint(n.atITR.installed) != cache {
		n.t.Fatalf("%x from %s changed the cache to %v", icmp, from, n.atITR.installed)
	}
	n.mapper.Receive(n.now, from, by, icmp)
	outsider := by == User || isMessage(from, icmp) && (by != Inside || !n.mapper.serves(from))
	unproved := ok && m.Kind == LinkDown && flags&resigned == 0 && n.mapper.config.RequireSignatures
	if (outsider || unproved) && fmt.Sprint(n.atTable.installed) != table {
		n.t.Fatalf("%x from %s changed the table to %v", icmp, from, n.atTable.installed)
	}
	n.wait(time.Duration(flags&pause) * time.Second)

	indexed := 0
	for _, prefixes := range n.itr.byETR {
		indexed += len(prefixes)
	}
	if size := n.itr.cache.Size(); size > n.itr.config.CacheSize || size != indexed || size != len(n.atITR.installed) {
		n.t.Fatalf("the cache has %d entries, its index %d, and the workers %v", size, indexed, n.atITR.installed)
	}
	for p := range n.atITR.installed {
		for other := range n.atITR.installed {
			if p != other && p.Overlaps(other) {
				n.t.Fatalf("the cache has both %s and %s", p, other)
			}
		}
	}
}
