package e2e

import (
	bin "encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab/labtest"
)

// The subnets that the corpus goes to, beyond the line's own.
const (
	routedSubnet = 3 + iota
	unroutedSubnet
	unreachableSubnet
	prohibitedSubnet
	blackholeSubnet
	sourceSubnet = 64 // and the fifteen after it
)

// A fate is what would become of an ordinary packet. The link to b has an MTU of 1280.
type fate struct {
	name        string
	subnet      int
	ttl         uint8 // or any that lasts, if 64
	least, most int   // bytes
	df          bool
}

var fates = []fate{
	{"forwarded", routedSubnet, 64, 48, 1200, false},
	{"on link", 2, 2, 48, 64, true},
	{"at the MTU", routedSubnet, 64, 1280, 1280, true},
	{"over the MTU", routedSubnet, 64, 1281, 1400, false},
	{"over the MTU with DF", routedSubnet, 64, 1281, 1400, true},
	{"TTL 1", routedSubnet, 1, 48, 1400, true},
	{"TTL 0", routedSubnet, 0, 48, 600, false},
	{"no route", unroutedSubnet, 64, 48, 1400, false},
	{"no route, TTL 1", unroutedSubnet, 1, 48, 100, false},
	{"unreachable", unreachableSubnet, 64, 48, 600, false},
	{"prohibited", prohibitedSubnet, 64, 48, 600, false},
	{"blackhole", blackholeSubnet, 64, 48, 600, false},
}

// An oddity changes a packet, and perhaps the MAC address that it is sent to.
type oddity struct {
	name  string
	apply func(ip []byte) []byte
	mac   net.HardwareAddr
	// alone keeps it to the first fate, since no host here holds its addresses or
	// since Linux answers it only now and then.
	alone bool
}

// A specimen is a packet of the corpus. Its number, which survives fragmentation
// and quoting, is its identification or flow label.
type specimen struct {
	family
	oddity
	fate fate
	ip   []byte
}

func (s specimen) String() string {
	return fmt.Sprintf("%s, %s, %s", s.family.name, s.oddity.name, s.fate.name)
}

// corpus gives every oddity every fate, with the rest of the packet left to chance.
func corpus(t *testing.T) (all []specimen) {
	random := rand.New(rand.NewPCG(1812, 8200))
	for _, f := range families {
		for _, o := range oddities(f) {
			for i, fate := range fates {
				if i == 0 || !o.alone {
					all = append(all, specimen{f, o, fate, o.apply(f.ordinary(t, random, fate, len(all)+1))})
				}
			}
		}
	}
	return all
}

// ordinary gives each packet a source of its own, since Linux limits some errors
// by destination whatever it is told.
func (f family) ordinary(t *testing.T, random *rand.Rand, fate fate, number int) []byte {
	src, dst := net.ParseIP(f.addr(sourceSubnet+number/250, 1+number%250)), net.ParseIP(f.addr(fate.subnet, 2))
	ttl, class, size := fate.ttl, uint8(random.Uint32()), fate.least+random.IntN(fate.most-fate.least+1)
	if ttl == 64 {
		ttl = uint8(2 + random.IntN(254))
	}
	var ip gopacket.SerializableLayer = &layers.IPv6{
		Version: 6, TrafficClass: class, FlowLabel: uint32(number), HopLimit: ttl, NextHeader: layers.IPProtocolUDP, SrcIP: src, DstIP: dst,
	}
	if size -= 48; f == ipv4 {
		v4 := &layers.IPv4{Version: 4, TOS: class, Id: uint16(number), TTL: ttl, Protocol: layers.IPProtocolUDP, SrcIP: src, DstIP: dst}
		if ip, size = v4, size+20; fate.df {
			v4.Flags = layers.IPv4DontFragment
		}
	}
	payload := make(gopacket.Payload, size)
	for i := range payload {
		payload[i] = byte(random.Uint32())
	}
	return labtest.Serialize(t, ip, &layers.UDP{SrcPort: 40000, DstPort: 9}, payload)
}

func is6(ip []byte) bool { return ip[0]>>4 == 6 }

// headerSize is that of IPv4 with its options, or of IPv6 alone.
func headerSize(ip []byte) int {
	if is6(ip) {
		return 40
	}
	return int(ip[0]&15) * 4
}

// resealed puts a packet's length and header checksum right.
func resealed(ip []byte) []byte {
	if is6(ip) {
		bin.BigEndian.PutUint16(ip[4:], uint16(len(ip)-40))
		return ip
	}
	bin.BigEndian.PutUint16(ip[2:], uint16(len(ip)))
	return resummed(ip)
}

func resummed(ip []byte) []byte {
	clear(ip[10:12])
	bin.BigEndian.PutUint16(ip[10:], gopacket.FoldChecksum(gopacket.ComputeChecksum(ip[:max(headerSize(ip), 20)], 0)))
	return ip
}

// patched writes bytes into a packet, and keeps an IPv4 header's checksum right.
func patched(at int, b ...byte) func([]byte) []byte {
	return func(ip []byte) []byte {
		v6 := is6(ip)
		if copy(ip[at:], b); v6 {
			return ip
		}
		return resummed(ip)
	}
}

func flagged(word uint16) func([]byte) []byte {
	return func(ip []byte) []byte {
		bin.BigEndian.PutUint16(ip[6:], bin.BigEndian.Uint16(ip[6:])|word)
		return resealed(ip[:20+(len(ip)-20)&^7])
	}
}

func withOptions(options ...byte) func([]byte) []byte {
	return func(ip []byte) []byte {
		ip[0] += byte(len(options) / 4)
		return resealed(slices.Insert(ip, 20, options...))
	}
}

// extended inserts a header, whose first byte is filled in here.
func extended(proto byte, extension ...byte) func([]byte) []byte {
	return func(ip []byte) []byte {
		ip = slices.Insert(ip, 40, extension...)
		ip[40], ip[6] = ip[6], proto
		return resealed(ip)
	}
}

func chain(steps ...func([]byte) []byte) func([]byte) []byte {
	return func(ip []byte) []byte {
		for _, step := range steps {
			ip = step(ip)
		}
		return ip
	}
}

func cutTo(size int) func([]byte) []byte {
	return func(ip []byte) []byte { return resealed(ip[:size]) }
}

func addrBytes(addr string) []byte { return netip.MustParseAddr(addr).AsSlice() }

func oddities(f family) []oddity {
	protoAt, srcAt, dstAt, size, icmp := 6, 8, 24, 40, byte(58)
	types, all := []byte{1, 2, 3, 4, 100, 128, 129, 137, 200}, oddities6()
	sources := []string{"::", "::1", "ff02::1", "fe80::2", "::ffff:198.18.1.2", "::198.18.1.2", "fec0::1", "fd00::1"}
	if f == ipv4 {
		protoAt, srcAt, dstAt, size, icmp = 9, 12, 16, 20, 1
		types, all = []byte{0, 3, 4, 5, 8, 11, 12, 13, 42, 253}, oddities4()
		sources = []string{"0.0.0.0", "0.1.2.3", "127.0.0.1", "169.254.1.2", "224.0.0.1", "240.0.0.1", "255.255.255.255", "198.18.1.255", "10.0.0.1"}
	}
	all = append(all, []oddity{
		{name: "plain", apply: chain()},
		{name: "TCP", apply: patched(protoAt, 6)},
		{name: "unknown protocol", apply: patched(protoAt, 253)},
		{name: "IP in IP", apply: patched(protoAt, 4)},
		{name: "no payload", apply: chain(patched(protoAt, 59), cutTo(size))},
		{name: "cut UDP", apply: cutTo(size + 3)},
		{name: "empty ICMP", apply: chain(patched(protoAt, icmp), cutTo(size))},
		{name: "wrong UDP checksum", apply: func(ip []byte) []byte { ip[size+7] ^= 1; return ip }},
		{name: "no UDP checksum", apply: patched(size+6, 0, 0)},
		{name: "trailer", apply: func(ip []byte) []byte { return append(ip, "not the packet's"...) }},
		{name: "cut frame", apply: func(ip []byte) []byte { return ip[:len(ip)-1] }},
		{name: "cut header", apply: func(ip []byte) []byte { return ip[:size-1] }},
		{name: "version 5", apply: patched(0, 0x55)},
		{name: "broadcast MAC", apply: chain(), mac: layers.EthernetBroadcast},
		{name: "multicast MAC", apply: chain(), mac: net.HardwareAddr{0x33, 0x33, 0, 0, 0, 1}},
		{name: "another's MAC", apply: chain(), mac: net.HardwareAddr{2, 0, 0, 0, 0, 9}},
		{name: "back to its link", apply: chain(patched(srcAt, addrBytes(f.addr(1, 3))...), patched(dstAt, addrBytes(f.addr(1, 2))...)), alone: true},
		{name: "from the router", apply: patched(srcAt, addrBytes(f.addr(2, 1))...), alone: true},
		{name: "from the far link", apply: patched(srcAt, addrBytes(f.addr(2, 2))...), alone: true},
	}...)
	for _, typ := range types {
		all = append(all, oddity{name: fmt.Sprint("ICMP type ", typ), apply: chain(patched(protoAt, icmp), patched(size, typ, 0))})
	}
	for _, source := range sources {
		all = append(all, oddity{name: "from " + source, apply: patched(srcAt, addrBytes(source)...), alone: true})
	}
	return all
}

func oddities4() []oddity {
	hop := addrBytes(ipv4.addr(2, 2))
	return []oddity{
		{name: "header checksum", apply: func(ip []byte) []byte { ip[10] ^= 1; return ip }},
		{name: "header of 16 bytes", apply: patched(0, 0x44)},
		{name: "length below the header", apply: patched(2, 0, 19)},
		{name: "length zero", apply: patched(2, 0, 0)},
		{name: "reserved flag", apply: flagged(0x8000)},
		{name: "first fragment", apply: flagged(0x2000)},
		{name: "middle fragment", apply: flagged(0x2000 | 200)},
		{name: "last fragment", apply: flagged(200)},
		{name: "fragment past 64 KiB", apply: flagged(0x1fff)},
		{name: "first fragment of an error", apply: chain(patched(9, 1), patched(20, 3, 0), flagged(0x2000))},
		{name: "directed broadcast", apply: patched(16, addrBytes(ipv4.addr(2, 255))...), alone: true},
		{name: "padding options", apply: withOptions(1, 1, 0, 0)},
		{name: "bytes after the options' end", apply: withOptions(0, 7, 7, 7)},
		{name: "Router Alert", apply: withOptions(148, 4, 0, 0)},
		{name: "unknown options", apply: withOptions(30, 4, 1, 2, 158, 2, 1, 1)},
		{name: "option of length 1", apply: withOptions(1, 30, 1, 0)},
		{name: "option past the header", apply: withOptions(30, 5, 0, 0)},
		{name: "option with no length", apply: withOptions(1, 1, 1, 30)},
		{name: "Record Route", apply: withOptions(7, 7, 4, 0, 0, 0, 0, 0)},
		{name: "Record Route, full", apply: withOptions(7, 7, 8, 198, 18, 1, 2, 0)},
		{name: "Record Route, bad pointer", apply: withOptions(7, 7, 2, 0, 0, 0, 0, 0)},
		{name: "Timestamp", apply: withOptions(68, 8, 5, 0, 0, 0, 0, 0)},
		{name: "loose source route", apply: withOptions(slices.Concat([]byte{1, 131, 7, 4}, hop)...)},
		{name: "strict source route", apply: withOptions(slices.Concat([]byte{1, 137, 7, 4}, hop)...)},
	}
}

func oddities6() []oddity {
	padding := []byte{0, 0, 1, 4, 0, 0, 0, 0}
	routing := func(typ, left byte) func([]byte) []byte {
		return extended(43, append([]byte{0, 2, typ, left, 7: 0}, addrBytes(ipv6.addr(2, 2))...)...)
	}
	icmpError := chain(patched(6, 58), patched(40, 1, 0))
	return []oddity{
		{name: "length zero", apply: patched(4, 0, 0)},
		{name: "jumbogram", apply: chain(extended(0, 0, 0, 0xc2, 4, 0, 1, 0, 0), patched(4, 0, 0))},
		{name: "Hop-by-Hop padding", apply: extended(0, padding...)},
		{name: "Hop-by-Hop Router Alert", apply: extended(0, 0, 0, 5, 2, 0, 1, 1, 0)},
		{name: "Hop-by-Hop option to skip", apply: extended(0, 0, 0, 0x1e, 4, 0, 0, 0, 0)},
		{name: "Hop-by-Hop option to discard", apply: extended(0, 0, 0, 0x5e, 4, 0, 0, 0, 0)},
		{name: "Hop-by-Hop option to report", apply: extended(0, 0, 0, 0x9e, 4, 0, 0, 0, 0)},
		{name: "Hop-by-Hop past the end", apply: extended(0, 0, 255, 1, 4, 0, 0, 0, 0)},
		{name: "Hop-by-Hop second", apply: chain(extended(0, padding...), extended(60, padding...))},
		{name: "destination option to discard", apply: extended(60, 0, 0, 0x5e, 4, 0, 0, 0, 0)},
		{name: "destination options past the end", apply: extended(60, 0, 255, 1, 4, 0, 0, 0, 0)},
		{name: "Routing type 0", apply: routing(0, 1)},
		{name: "Routing type 4", apply: routing(4, 0)},
		{name: "atomic fragment", apply: extended(44, 0, 0, 0, 0, 0, 0, 0, 7)},
		{name: "first fragment", apply: extended(44, 0, 0, 0, 1, 0, 0, 0, 7)},
		{name: "last fragment", apply: extended(44, 0, 0, 6, 64, 0, 0, 0, 7)},
		{name: "first fragment of an error", apply: chain(icmpError, extended(44, 0, 0, 0, 1, 0, 0, 0, 7))},
		{name: "last fragment of an error", apply: chain(icmpError, extended(44, 0, 0, 6, 64, 0, 0, 0, 7))},
		{name: "error behind options", apply: chain(icmpError, extended(60, padding...), extended(0, padding...))},
		{name: "error behind AH", apply: chain(icmpError, extended(51, []byte{0, 2, 15: 0}...))},
	}
}

// markers returns a packet to forward and one to answer in each family, numbered
// from first.
func markers(t *testing.T, first int) (all []specimen) {
	random := rand.New(rand.NewPCG(0, 0))
	for _, f := range families {
		for _, ttl := range []uint8{64, 1} {
			all = append(all, specimen{family: f, ip: f.ordinary(t, random, fate{"", routedSubnet, ttl, 64, 64, false}, first+len(all))})
		}
	}
	return all
}
