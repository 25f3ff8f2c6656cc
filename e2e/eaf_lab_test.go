package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

const (
	eafETR       = "198.19.171.204" // has ones and zeros on both sides of the cut after 14 bits
	eafFarETR    = "192.0.2.136"
	eafNarrowMTU = 1480
)

// An eafLab has an upgraded path to b, and a plain Linux router on the way to c.
// Neither core nor linux has a route to b or c. Replies travel as plain IP.
//
//	a ─── itr ── near ── core ── far ── etr ─── b
//	1.2  │ │ 3.1      3.2    4.1     4.2       2.2
//	     │ └──── linux ──── etr2 ─── c     (far has a narrow MTU)
//	     │    5.2     6.1  6.2      7.2
//	 directory 9.2
type eafLab struct {
	a, b, c, linux, directory *labtest.Host
	near, far                 *labtest.Host // switches, to tap
	itrHost, coreHost         *labtest.Host
	itr, core, etr, etr2      *labtest.Cairn
	source, target            *labtest.BIRD // on directory and on linux
}

const eafITRPorts = "[dataplane]\ninterfaces = ['west', 'east', 'south']\n"

var eafITRConfig = eafITRPorts + fmt.Sprintf(`
	[bgp]
	asn = 64500
	router_id = "198.18.3.1"
	neighbor = [
		{address = "198.18.9.2", asn = 64509, kind = "eaf"},
		{address = "198.18.5.2", asn = 64505, kind = "transit"},
	]
	[eaf]
	interfaces = ["east", "south"]
	mapping = [
		{prefix = "198.18.2.0/24", etr = %q},
		{prefix = "198.18.7.0/24", etr = %q, encapsulation = "ip"},
	]
	`, eafETR, eafFarETR)

func newEAFLab(t *testing.T) *eafLab {
	l := labtest.New(t)
	itr, core, etr, etr2 := l.Host("itr"), l.Host("core"), l.Host("etr"), l.Host("etr2")
	n := &eafLab{itrHost: itr, coreHost: core}
	n.a, n.b, n.c = attach(l, itr, "west", "a", 1), attach(l, etr, "east", "b", 2), attach(l, etr2, "east", "c", 7)
	n.linux, n.directory = attach(l, itr, "south", "linux", 5), attach(l, itr, "mgmt", "directory", 9)
	n.near = l.Bridge("near", []lab.End{itr.End("east", on(3, 1)...), core.End("west", on(3, 2)...)})
	n.far = l.Bridge("far", []lab.End{core.End("east", on(4, 1)...), etr.End("west", on(4, 2)...)}, lab.MTU(eafNarrowMTU))
	l.Connect(n.linux.End("eth1", on(6, 1)...), etr2.End("west", on(6, 2)...))
	n.linux.Forward()
	n.b.Sysctl("net/ipv4/icmp_ratelimit", "0") // traceroute must get its last answer

	etr.AddAddrs("lo", eafETR+"/32")
	etr2.AddAddrs("lo", eafFarETR+"/32")
	itr.Route(eafETR+"/32", ipv4.addr(3, 2))
	core.Route(eafETR+"/32", ipv4.addr(4, 2))
	itr.Route(eafFarETR+"/32", ipv4.addr(5, 2))
	n.linux.Route(eafFarETR+"/32", ipv4.addr(6, 2))
	core.Route(ipv4.subnet(1), ipv4.addr(3, 1))
	etr.Route(ipv4.subnet(1), ipv4.addr(4, 1))
	etr2.Route(ipv4.subnet(1), ipv4.addr(6, 1))

	n.source, n.target = n.directory.BIRD(eafSpeaker(9, nil)), n.linux.BIRD(eafSpeaker(5, nil))
	n.itr = itr.StartCairn(binary, eafITRConfig)
	n.core = core.StartCairn(binary, lineConfig+"[eaf]\n")
	n.etr = etr.StartCairn(binary, lineConfig+fmt.Sprintf("[eaf]\netr = %q\n", eafETR))
	n.etr2 = etr2.StartCairn(binary, lineConfig+fmt.Sprintf("[eaf]\netr = %q\ninterfaces = ['west']\n", eafFarETR))
	return n
}

// eafSpeaker configures the BIRD on a subnet to announce prefixes with the given next hops.
func eafSpeaker(subnet int, nextHops map[string]string) string {
	var routes, filter string
	for prefix, nextHop := range nextHops {
		routes += fmt.Sprintf("route %s blackhole;\n", prefix)
		filter += fmt.Sprintf("if net = %s then { bgp_next_hop = %s; accept; }\n", prefix, nextHop)
	}
	return fmt.Sprintf(`router id %[1]s;
		protocol static { ipv4; %[4]s }
		protocol bgp itr { local %[1]s as %[2]d; neighbor %[3]s as 64500; multihop; connect delay time 1; error wait time 1, 1;
			ipv4 { import all; export filter { %[5]s reject; }; next hop keep; }; }
		`, ipv4.addr(subnet, 2), 64500+subnet, ipv4.addr(subnet, 1), routes, filter)
}

// The rest reads and writes headers by the draft's bit numbers, sharing nothing with Cairn.

const eafFlagBit = 48

// etrBits lists the header bits that hold the ETR's address, from its top bit down.
func etrBits() (positions []int) {
	for n := 50; n <= 95; n++ {
		if n <= 63 || n >= 80 {
			positions = append(positions, n)
		}
	}
	return positions
}

func headerBit(b []byte, n int) byte { return b[n/8] >> (7 - n%8) & 1 }

func setHeaderBit(b []byte, n int, to byte) { b[n/8] = b[n/8]&^(0x80>>(n%8)) | to<<(7-n%8) }

// etrIn returns the ETR that a packet names, or "none" if it is plain IPv4.
func etrIn(packet []byte) string {
	if headerBit(packet, eafFlagBit) == 0 {
		return "none"
	}
	var addr [4]byte
	for i, n := range etrBits() {
		setHeaderBit(addr[:], i, headerBit(packet, n))
	}
	return netip.AddrFrom4(addr).String()
}

// withETR returns a copy of a packet in EAF form.
func withETR(packet []byte, etr string) []byte {
	packet = append([]byte(nil), packet...)
	setHeaderBit(packet, eafFlagBit, 1)
	for i, n := range etrBits() {
		setHeaderBit(packet, n, headerBit(net.ParseIP(etr).To4(), i))
	}
	return packet
}

// afterHops returns a copy of a plain packet as plain routers would leave it.
func afterHops(packet []byte, hops byte) []byte {
	packet = append([]byte(nil), packet...)
	packet[8], packet[10], packet[11] = packet[8]-hops, 0, 0
	sum := 0
	for i := range int(packet[0]&0xf) * 2 {
		sum += int(packet[2*i])<<8 | int(packet[2*i+1])
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	packet[10], packet[11] = ^byte(sum>>8), ^byte(sum)
	return packet
}

// ipBytes is all that follows the Ethernet header.
func ipBytes(p gopacket.Packet) []byte { return p.LinkLayer().LayerPayload() }

// sendIPv4 puts a packet on a link exactly as given, addressed to a router's port.
func sendIPv4(tap *labtest.Tap, to net.HardwareAddr, packet []byte) {
	tap.Send(&layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, DstMAC: to, EthernetType: layers.EthernetTypeIPv4},
		gopacket.Payload(packet))
}
