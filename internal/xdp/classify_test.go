package xdp

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"cairn/internal/lab/labtest"
)

const (
	toLinux  = verdictPass
	toSocket = verdictRedirect
)

var portMAC = [6]byte{2, 0, 0, 0, 0, 1}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newLocals(t testing.TB, addrs map[string]Tunnels) *Locals {
	t.Helper()
	locals, err := NewLocals()
	if errors.Is(err, unix.EPERM) {
		labtest.Missing(t, "permission to load BPF programs")
	}
	check(t, err)
	t.Cleanup(func() { check(t, locals.Close()) })
	set := make(map[netip.Addr]Tunnels)
	for addr, tunnels := range addrs {
		set[netip.MustParseAddr(addr)] = tunnels
	}
	check(t, locals.Set(set))
	return locals
}

// detached loads the program for test runs, with a socket on queue 0.
func detached(t testing.TB, locals *Locals) (*Program, *ebpf.Program) {
	t.Helper()
	p, err := newProgram(portMAC, 1)
	check(t, err)
	t.Cleanup(func() { check(t, p.Close()) })
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	check(t, err)
	t.Cleanup(func() { check(t, unix.Close(fd)) })
	check(t, p.SetSocket(0, fd))
	code, err := load(p.classifier(locals), 0)
	check(t, err)
	t.Cleanup(func() { check(t, code.Close()) })
	return p, code
}

func verdict(t testing.TB, code *ebpf.Program, frame []byte) uint32 {
	t.Helper()
	got, err := code.Run(&ebpf.RunOptions{Data: frame})
	check(t, err)
	return got
}

// packet describes a frame to portMAC.
type packet struct {
	to       string
	protocol layers.IPProtocol
	payload  []byte
	hopLimit uint8
	options  bool // IPv4 only
	more     bool // fragments follow
	offset   uint16
}

func (p packet) frame(t testing.TB) []byte {
	eth := &layers.Ethernet{DstMAC: portMAC[:], SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}, EthernetType: layers.EthernetTypeIPv4}
	stack := []gopacket.SerializableLayer{eth}
	if to := netip.MustParseAddr(p.to); to.Is4() {
		ip := &layers.IPv4{Version: 4, TTL: p.hopLimit, Protocol: p.protocol, SrcIP: net.IP{192, 0, 2, 2}, DstIP: to.AsSlice(), FragOffset: p.offset}
		if ip.Flags = layers.IPv4DontFragment; p.more {
			ip.Flags = layers.IPv4MoreFragments
		}
		if p.options {
			ip.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
		}
		stack = append(stack, ip)
	} else {
		eth.EthernetType = layers.EthernetTypeIPv6
		ip := &layers.IPv6{Version: 6, HopLimit: p.hopLimit, NextHeader: p.protocol, SrcIP: net.ParseIP("2001:db8::2"), DstIP: to.AsSlice()}
		stack = append(stack, ip)
		if p.more || p.offset != 0 {
			ip.NextHeader = layers.IPProtocolIPv6Fragment
			stack = append(stack, &layers.IPv6Fragment{NextHeader: p.protocol, MoreFragments: p.more, FragmentOffset: p.offset})
		}
	}
	return labtest.Serialize(t, append(stack, gopacket.Payload(p.payload))...)
}

func udp(from, to uint16) []byte {
	return append(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, from), to), 0, 8, 0, 0)
}

func patched(frame []byte, offset int, with ...byte) []byte {
	frame = slices.Clone(frame)
	copy(frame[offset:], with)
	return frame
}

func TestDestinations(t *testing.T) {
	_, code := detached(t, newLocals(t, map[string]Tunnels{"192.0.2.1": 0, "2001:db8::1": 0}))
	for want, addrs := range map[uint32][]string{
		toLinux: {
			"192.0.2.1", "224.0.0.0", "239.255.255.255", "255.255.255.255", "169.254.0.0", "169.254.255.255",
			"2001:db8::1", "ff02::1", "ff0e::1", "fe80::1", "febf::1",
		},
		toSocket: {
			"192.0.2.9", "223.255.255.255", "240.0.0.0", "255.255.255.254", "169.253.255.255", "169.255.0.0",
			"2001:db8::9", "fe7f::1", "fec0::1", "::ffff:192.0.2.1",
			"c000:201::", "2001:db8:0:1::", // each shares a filter bit with a local address
		},
	} {
		for _, addr := range addrs {
			if got := verdict(t, code, packet{to: addr, protocol: layers.IPProtocolTCP}.frame(t)); got != want {
				t.Errorf("to %s: verdict %d, want %d", addr, got, want)
			}
		}
	}
}

func TestHeaders(t *testing.T) {
	_, code := detached(t, newLocals(t, map[string]Tunnels{"192.0.2.1": TunnelUDP, "2001:db8::1": TunnelUDP}))
	transit := packet{to: "198.51.100.1"}.frame(t)
	tunnel4 := packet{to: "192.0.2.1", protocol: 17, payload: udp(1, 8060)}.frame(t)
	tunnel6 := packet{to: "2001:db8::1", protocol: 17, payload: udp(1, 8060)}.frame(t)
	icmp := func(kind, hopLimit uint8) []byte {
		return packet{to: "2001:db8::9", protocol: 58, hopLimit: hopLimit, payload: []byte{kind, 0, 0, 0}}.frame(t)
	}
	for _, c := range []struct {
		name  string
		frame []byte
		want  uint32
	}{
		{"transit", transit, toSocket},
		{"other MAC, first byte", patched(transit, 0, 6), toLinux},
		{"other MAC, last byte", patched(transit, 5, 9), toLinux},
		{"broadcast MAC", patched(transit, 0, 255, 255, 255, 255, 255, 255), toLinux},
		{"ARP", patched(transit, 12, 0x08, 0x06), toLinux},
		{"802.1Q", slices.Insert(slices.Clone(transit), 12, 0x81, 0, 0, 7), toLinux},
		{"802.1ad", slices.Insert(slices.Clone(transit), 12, 0x88, 0xa8, 0, 7), toLinux},
		{"solicitation", icmp(135, 255), toLinux},
		{"advertisement", icmp(136, 255), toLinux},
		{"routed solicitation", icmp(135, 254), toSocket},
		{"echo with hop limit 255", icmp(128, 255), toSocket},
		{"ICMPv6 with no type", icmp(135, 255)[:54], toSocket},
		{"no IPv4 header", tunnel4[:14], toSocket},
		{"short IPv4 header", tunnel4[:33], toSocket},
		{"short IPv6 header", tunnel6[:53], toSocket},
		{"IPv4 with half a port", tunnel4[:37], toLinux},
		{"IPv6 with half a port", tunnel6[:57], toLinux},
		{"short Fragment header", packet{to: "2001:db8::1", protocol: 17, more: true}.frame(t)[:61], toLinux},
	} {
		if got := verdict(t, code, c.frame); got != c.want {
			t.Errorf("%s: verdict %d, want %d", c.name, got, c.want)
		}
	}
}

func TestTunnels(t *testing.T) {
	locals := newLocals(t, nil)
	_, code := detached(t, locals)
	cases := []struct {
		packet
		needs Tunnels
	}{
		{packet{protocol: 17, payload: udp(1, 8060)}, TunnelUDP},
		{packet{protocol: 17, payload: udp(1, 8060), options: true}, TunnelUDP},
		{packet{protocol: 17, payload: udp(8060, 53)}, 0},
		{packet{protocol: 17, payload: udp(1, 53), more: true}, TunnelUDP},
		{packet{protocol: 17, payload: udp(1, 53), offset: 4096}, TunnelUDP},
		{packet{protocol: 4}, TunnelIP},
		{packet{protocol: 41}, TunnelIP},
		{packet{protocol: 4, more: true}, TunnelIP},
		{packet{protocol: 41, offset: 1}, TunnelIP},
		{packet{protocol: 6, payload: udp(1, 8060)}, 0},
		{packet{protocol: 1, more: true}, 0},
	}
	for _, addr := range []string{"192.0.2.1", "2001:db8::1"} {
		for enabled := range (TunnelUDP | TunnelIP) + 1 {
			check(t, locals.Set(map[netip.Addr]Tunnels{netip.MustParseAddr(addr): enabled}))
			for _, c := range cases {
				c.to = addr
				want := uint32(toLinux)
				if enabled&c.needs != 0 {
					want = toSocket
				}
				if got := verdict(t, code, c.frame(t)); got != want {
					t.Errorf("tunnels %02b, %+v: verdict %d, want %d", enabled, c.packet, got, want)
				}
			}
		}
	}
}

func TestSetMAC(t *testing.T) {
	p, code := detached(t, newLocals(t, nil))
	frame, mac := packet{to: "198.51.100.1"}.frame(t), [6]byte{6, 5, 4, 3, 2, 1}
	check(t, p.Set(Settings{MAC: mac}))
	if verdict(t, code, frame) != toLinux || verdict(t, code, patched(frame, 0, mac[:]...)) != toSocket {
		t.Error("the program did not follow the new address")
	}
}

func randomAddrs(n int) []netip.Addr {
	random := rand.NewChaCha8([32]byte{})
	addrs := make([]netip.Addr, n)
	for i := range addrs {
		var b [16]byte
		_, _ = random.Read(b[:])
		b[0] = 0x20
		if addrs[i] = netip.AddrFrom16(b); i%2 == 0 {
			addrs[i] = netip.AddrFrom4([4]byte(b[:]))
		}
	}
	return addrs
}

func TestThousandsOfLocals(t *testing.T) {
	locals := newLocals(t, nil)
	_, code := detached(t, locals)
	addrs := randomAddrs(MaxLocals + 1000)
	setOf := func(addrs []netip.Addr) map[netip.Addr]Tunnels {
		set := make(map[netip.Addr]Tunnels)
		for _, addr := range addrs {
			set[addr] = 0
		}
		return set
	}
	for _, set := range []map[netip.Addr]Tunnels{setOf(addrs[:4000]), setOf(addrs[2000:6000])} {
		check(t, locals.Set(set))
		if locals.Set(setOf(addrs)) == nil || locals.Set(map[netip.Addr]Tunnels{{}: 0}) == nil {
			t.Fatal("a bad set was accepted")
		}
		for _, addr := range addrs[:7000] {
			_, want := set[addr]
			if got := verdict(t, code, packet{to: addr.String()}.frame(t)) == toLinux; got != want {
				t.Fatalf("%s: local %v, want %v", addr, got, want)
			}
		}
	}
}

// BenchmarkTransit times the program in the kernel, beside a bare redirect.
func BenchmarkTransit(b *testing.B) {
	p, code := detached(b, newLocals(b, map[string]Tunnels{"192.0.2.1": 0, "2001:db8::1": 0}))
	bare, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: append(
		asm.Instructions{asm.Mov.Reg(context, asm.R1)}, classifier{settings: p.settings.FD(), sockets: p.sockets.FD()}.redirect()...)})
	check(b, err)
	defer bare.Close()
	run := func(name string, code *ebpf.Program, to string) {
		frame := packet{to: to}.frame(b)
		b.Run(name, func(b *testing.B) {
			_, err := code.Run(&ebpf.RunOptions{Data: frame, Repeat: uint32(b.N)})
			check(b, err)
		})
	}
	run("bare", bare, "198.51.100.1")
	run("ipv4", code, "198.51.100.1")
	run("ipv6", code, "2001:db8::9")
}
