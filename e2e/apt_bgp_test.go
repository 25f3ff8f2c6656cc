package e2e

import (
	"bytes"
	"encoding/base64"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/transit"
)

// passesMappingsThroughBIRD finds b's attribute, spelled out from docs/bgp.md, in
// what m2 told BIRD, and the same bytes in what BIRD told m1.
func (g *figure) passesMappingsThroughBIRD() {
	g.awaitMapping(g.M1, transit.B, g.ETR1)
	g.awaitMapping(g.M1, transit.C, g.ETR2)
	g.awaitMapping(g.M1, transit.D, g.ETR2)
	g.awaitMapping(g.M2, transit.A, g.ITR1)
	mustMention(g.t, "BIRD's routes", g.bird.Birdc("show route all protocol m2"), "BGP.ff")

	speaker := g.RouterAddr(g.M2)
	toBIRD := tcpBytes(g.sessions[g.M2].Received(between(g.M2.Addr, speaker)))
	fromBIRD := tcpBytes(g.sessions[g.M1].Sent(between(speaker, g.M1.Addr)))
	key, err := base64.StdEncoding.DecodeString(g.Key)
	must(g.t, err)
	etr := func(node *transit.Node, priority byte) []byte {
		return slices.Concat([]byte{0, 1 + byte(g.Family)}, netip.MustParseAddr(node.Addr).AsSlice(), []byte{0, priority})
	}
	for f, text := range transit.PrefixB {
		const hours, etrs, issuedSize = 72, 2, 8
		prefix := netip.MustParsePrefix(text)
		mapping := slices.Concat([]byte{byte(prefix.Bits())}, prefix.Addr().AsSlice(), key, []byte{0, hours, etrs}, etr(g.ETR1, 10), etr(g.ETR2, 20))
		head := []byte{0, 1 + byte(f), 0, byte(len(mapping)), 0, 0, 0xfb, 0xf7, 198, 18, 3, 2} // AS 64503
		head = append([]byte{255, byte(len(head) + issuedSize + len(mapping))}, head...)

		at := bytes.Index(toBIRD, mapping)
		if at < len(head)+issuedSize || !bytes.HasSuffix(toBIRD[:at-issuedSize], head) {
			g.t.Fatalf("m2 did not send %x, a time and %x, but:\n%x", head, mapping, toBIRD)
		}
		if attribute := toBIRD[at-issuedSize-len(head) : at+len(mapping)]; !bytes.Contains(fromBIRD, attribute) {
			g.t.Fatalf("BIRD did not pass on %x, but:\n%x", attribute, fromBIRD)
		}
	}
	equal(g.t, "the prefixes inside others", g.metric(g.M1, "cairn_apt_overlapping_prefixes"), 2)
	mustMention(g.t, "m1's log", g.cairn[g.M1].Log(), "overlap", transit.PrefixC[lab.IPv4], transit.PrefixC[lab.IPv6])
}

func tcpBytes(packets []gopacket.Packet) (stream []byte) {
	for _, p := range packets {
		if tcp := p.Layer(layers.LayerTypeTCP); tcp != nil {
			stream = append(stream, tcp.LayerPayload()...)
		}
	}
	return stream
}

// pinsKeys is APT 7.1: m3 claims b's prefixes for etr2, with a key of its own.
func (g *figure) pinsKeys() {
	key, err := transit.MakeKey(binary, g.m3.File("key"))
	must(g.t, err)
	awaitRefusals := func() {
		g.t.Helper()
		labtest.Eventually(g.t, "m1 to refuse both announcements", func() bool {
			return g.metric(g.M1, `cairn_apt_announcements_refused_total{reason="wrong-key"}`) >= len(transit.PrefixB)
		})
	}
	g.config[g.m3] += transit.Mapping(transit.PrefixB, key, g.ETR2)
	g.reload(g.m3, "")
	awaitRefusals()
	equal(g.t, "m1 keeps the right mapping", g.mapsTo(g.M1, transit.B, g.ETR1), true)
	g.settlePath(g.B, transit.B, "itr1 → etr1")

	// After a restart the wrong key comes first.
	g.bird.Birdc("disable m1")
	g.cairn[g.m3].Stop() // or it would wait before it called again
	g.cairn[g.M1].Stop()
	g.start(g.M1)
	g.start(g.m3)
	awaitRefusals()
	for _, d := range g.cairn[g.M1].Lookup(transit.B[:]...) {
		equal(g.t, "m1's action for "+d.Address, d.Action, "unreachable")
	}
	g.bird.Birdc("enable m1")
	g.awaitMapping(g.M1, transit.B, g.ETR1)

	for _, prefix := range transit.PrefixB {
		g.cairn[g.M1].CLI("apt", "repin", prefix, key)
	}
	g.awaitMapping(g.M1, transit.B, g.ETR2)
}

// metric returns the value of one of a node's series.
func (g *figure) metric(node *transit.Node, series string) int {
	g.t.Helper()
	_, text := askHTTP(g.t, g.lab.Wrap(node.Host), g.cairn[node].Socket, http.MethodGet, "/metrics")
	_, rest, _ := strings.Cut(text, "\n"+series+" ")
	line, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.Atoi(line)
	if err != nil {
		g.t.Fatalf("%s has no series %s", node.Name(), series)
	}
	return value
}
