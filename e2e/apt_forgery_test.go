package e2e

import (
	"net"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/transit"
)

// An aptMessage is spelled out from docs/apt.md, without Cairn's encoder.
type aptMessage struct {
	types       [2]uint8 // in ICMP and ICMPv6
	code        uint8
	prefix, etr string
	tail        []byte
}

var (
	mappingTypes, failureTypes = [2]uint8{253, 200}, [2]uint8{254, 201}
	oneHour                    = []byte{0x00, 0x36, 0xee, 0x80}
)

func (m aptMessage) body() []byte {
	prefix, etr := netip.MustParsePrefix(m.prefix), netip.MustParseAddr(m.etr)
	version := map[int]byte{32: 4, 128: 6}
	b := make([]byte, 36)
	b[0], b[1], b[2] = version[prefix.Addr().BitLen()], byte(prefix.Bits()), version[etr.BitLen()]
	copy(b[4:], prefix.Addr().AsSlice())
	copy(b[20:], etr.AsSlice())
	return append(b, m.tail...)
}

// A doorway is a host's interface that faces a port of itr1.
type doorway struct {
	host        *lab.Host
	name, faces string
}

func (g *figure) inject(by doorway, src, dst string, m aptMessage) {
	host, body := g.lab.Wrap(by.host), m.body()
	link := &layers.Ethernet{SrcMAC: host.MAC(by.name), DstMAC: g.lab.Wrap(g.ITR1.Host).MAC(by.faces), EthernetType: families[g.Family].etherType()}
	from, to := net.ParseIP(src), net.ParseIP(dst)
	if g.Family == lab.IPv6 {
		host.Tap(by.name).Send(link, &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolICMPv6, SrcIP: from, DstIP: to},
			&layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(m.types[g.Family], m.code)}, gopacket.Payload(body))
		return
	}
	word := func(b []byte) uint16 { return uint16(b[0])<<8 | uint16(b[1]) }
	host.Tap(by.name).Send(link, &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolICMPv4, SrcIP: from, DstIP: to},
		&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(m.types[g.Family], m.code), Id: word(body), Seq: word(body[2:])}, gopacket.Payload(body[4:]))
}

// refuses requires a node to count a drop, for one of the reasons, after act.
func (g *figure) refuses(node *transit.Node, what string, act func(), reasons ...string) {
	g.t.Helper()
	count := func() (n uint64) {
		drops, err := g.cairn[node].Drops()
		must(g.t, err)
		for _, reason := range reasons {
			n += drops[reason]
		}
		return n
	}
	before := count()
	act()
	labtest.Eventually(g.t, node.Name()+" to refuse "+what, func() bool { return count() > before })
}

// refusesForgedMappings is APT 7.2 and 7.3. Each forgery would send b's traffic to etr2.
func (g *figure) refusesForgedMappings() {
	user, border, inside := doorway{g.A, "eth0", "user0"}, doorway{g.peer, "eth0", "border0"}, doorway{g.X1, "itr1", "core0"}
	forged := aptMessage{mappingTypes, 0, transit.PrefixB[g.Family], g.ETR2.Addr, oneHour}
	send := func(by doorway, from string, to *transit.Node, m aptMessage) func() {
		return func() { g.inject(by, from, to.Addr, m) }
	}
	g.refuses(g.ITR1, "a mapping from a user", send(user, g.M1.Addr, g.ITR1, forged), "apt-border", "apt-wrong-side")
	g.refuses(g.ITR1, "a mapping from another AS", send(border, g.M1.Addr, g.ITR1, forged), "apt-border", "apt-wrong-side")
	g.refuses(g.ITR1, "to pass a user's mapping on", send(user, g.M2.Addr, g.ETR1, forged), "apt-border")
	g.refuses(g.ITR1, "to pass another AS's mapping on", send(border, g.M2.Addr, g.ETR1, forged), "apt-border")
	g.refuses(g.ITR1, "another AS's mapper", send(inside, g.M2.Addr, g.ITR1, forged), "apt-not-mapper")

	// Only a mapper can check these, so itr1 passes them on. They name different
	// prefixes, since it reports each only so often.
	stamp, signature := make([]byte, 8), make([]byte, 64)
	unsigned := aptMessage{failureTypes, 0, transit.PrefixB[lab.IPv4], g.ETR1.Addr, stamp}
	missigned := aptMessage{failureTypes, 0, transit.PrefixB[lab.IPv6], g.ETR1.Addr, slices.Concat(stamp, signature)}
	g.refuses(g.M1, "an unsigned failure", send(border, g.ETR1.Addr, g.ITR1, unsigned), "apt-unsigned")
	g.refuses(g.M1, "a wrongly signed failure", send(border, g.ETR1.Addr, g.ITR1, missigned), "apt-bad-signature")

	// A report of an unreachable ETR has no signature, so it must not get in.
	report := aptMessage{failureTypes, 1, transit.PrefixB[g.Family], g.ETR1.Addr, stamp}
	g.refuses(g.ITR1, "to pass on a report from a user", send(user, g.ITR1.Addr, g.M1, report), "apt-border")
	g.refuses(g.ITR1, "to pass on a report from another AS", send(border, g.ITR1.Addr, g.M1, report), "apt-border")
	g.expectPath(g.B, transit.B, "itr1 → etr1")

	// The forgery's only flaw is its origin. As from m1, the same message for c's
	// other prefix is believed.
	forged.prefix, forged.etr = transit.PrefixD[g.Family], g.ETR1.Addr
	g.inject(inside, g.M1.Addr, g.ITR1.Addr, forged)
	labtest.Eventually(g.t, "itr1 to believe its own mapper", func() bool {
		return slices.Equal(g.cairn[g.ITR1].Lookup(transit.D[g.Family])[0].Via, []string{g.ETR1.Addr})
	})
}
