package e2e

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/tenants"
)

// A datacentre is the network that package tenants draws, with Cairn running.
type datacentre struct {
	*tenants.Network
	daemons map[int]*labtest.Cairn
}

// outsider stands for the Internet host, which is behind the gateway.
var outsider = tenants.Resident{Name: "internet", IPv6: tenants.Internet}

func newDatacentre(t *testing.T, plan tenants.Plan) *datacentre {
	t.Helper()
	l := labtest.New(t)
	network, err := plan.Build(l.Lab)
	if err != nil {
		t.Fatal(err)
	}
	network.Hosts[outsider] = network.Internet
	d := &datacentre{network, map[int]*labtest.Cairn{}}
	for _, node := range slices.Sorted(maps.Keys(network.Nodes)) {
		d.daemons[node] = l.Wrap(network.Nodes[node]).StartCairn(binary, plan.Config(node))
	}
	return d
}

// host is a resident whose failures are those of a subtest.
func (d *datacentre) host(t *testing.T, r tenants.Resident) *labtest.Host {
	return labtest.New(t).Wrap(d.Hosts[r])
}

// wire records what a resident's node sends into the underlay.
func (d *datacentre) wire(t *testing.T, r tenants.Resident) *labtest.Tap {
	return labtest.New(t).Wrap(d.Underlay).Tap(tenants.NodeName(r.Node))
}

// A pair is a source and a destination, as the draft writes "A,A".
type pair struct{ src, dst string }

// converse pings and runs TCP from one resident to another, which holds the
// address held.
func (d *datacentre) converse(t *testing.T, from, to tenants.Resident, addr, held string) {
	t.Helper()
	d.host(t, from).Expect(lab.Ping{To: addr}, lab.Echoed, addr)
	if _, err := d.Hosts[from].TransferAs(t.Context(), d.Hosts[to], addr, held, 64<<10); err != nil {
		t.Fatal(err)
	}
}

// expectConversation requires a tap to have received ICMP and TCP between the
// addresses, and every such packet's checksum to be valid as it stands.
func expectConversation(t *testing.T, where string, tap *labtest.Tap, want pair) {
	t.Helper()
	icmp := layers.LayerTypeICMPv6
	if netip.MustParseAddr(want.src).Is4() {
		icmp = layers.LayerTypeICMPv4
	}
	for _, transport := range []gopacket.LayerType{icmp, layers.LayerTypeTCP} {
		seen := map[pair]int{}
		for _, p := range tap.Received(func(p gopacket.Packet) bool { return p.Layer(transport) != nil }) {
			got := addressesOf(p)
			seen[got]++
			if got == want && transport != layers.LayerTypeICMPv4 && !checksumValid(t, p, transport) {
				t.Fatalf("%s: bad %v checksum in %v", where, transport, p)
			}
		}
		if seen[want] == 0 {
			t.Errorf("%s: no %v packet with the addresses %v, only %v", where, transport, want, seen)
		}
	}
}

func addressesOf(p gopacket.Packet) pair {
	flow := p.NetworkLayer().NetworkFlow()
	return pair{flow.Src().String(), flow.Dst().String()}
}

// The functions below follow the draft's text, and share nothing with Cairn.

type words [8]uint16

func wordsOf(addr string) (w words) {
	for i, b := range netip.MustParseAddr(addr).As16() {
		w[i/2] = w[i/2]<<8 | uint16(b)
	}
	return w
}

func (w words) String() string {
	var b [16]byte
	for i, word := range w {
		b[2*i], b[2*i+1] = byte(word>>8), byte(word)
	}
	return netip.AddrFrom16(b).String()
}

// neutral puts a SIR address's identifier under a node's locator by the four
// steps of 5.4.1, where original is what the adjustment is relative to.
func neutral(node int, sir string, original []uint16) string {
	const cBit = 0x1000
	w, locator := wordsOf(sir), wordsOf(netip.MustParsePrefix(tenants.Locator(node)).Addr().String())
	sum := uint32(w[7]) + (0xffff - cBit)
	for _, word := range original {
		sum += uint32(word)
	}
	for i, word := range locator[:4] {
		w[i] = word
		sum += uint32(^word)
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	w[4] |= cBit
	w[7] = uint16(sum)
	return w.String()
}

func upperHalf(addr string) []uint16 {
	w := wordsOf(addr)
	return w[:4]
}

// sir4 is SIR:(VNI:VA), and sir6 is SIR:(VNI:VAX).
func sir4(r tenants.Resident) string { return virtualSIR(2, r.VNID, r.IPv4) }
func sir6(r tenants.Resident) string { return virtualSIR(3, r.VNID, r.IPv6) }

func virtualSIR(kind uint16, vnid int, addr string) string {
	w := wordsOf(addr)
	return words{0x2001, 0xdb8, 5, 0, kind << 13, uint16(vnid), w[6], w[7]}.String()
}

// locatedObject is L:O.
func locatedObject(r tenants.Resident) string { return neutral(r.Node, r.IPv6, upperHalf(r.IPv6)) }

// located4 is L:(VNI:VA), whose original upper half counts as zero.
func located4(r tenants.Resident) string { return neutral(r.Node, sir4(r), nil) }

// located6 is L:(VNI:VAX), whose original upper half is the tenant's prefix.
func located6(r tenants.Resident) string { return neutral(r.Node, sir6(r), upperHalf(r.IPv6)) }

// locatedNonLocal is L:X, which has the checksum of the whole address (4.2.6).
func locatedNonLocal(r tenants.Resident) string {
	addr, id := wordsOf(r.IPv6), wordsOf(r.Identifier)
	return neutral(r.Node, r.Identifier, append(addr[:], ^id[4], ^id[5], ^id[6]))
}
