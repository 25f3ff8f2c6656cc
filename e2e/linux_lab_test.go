package e2e

import (
	bin "encoding/binary"
	"fmt"
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"golang.org/x/sys/unix"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// nobody is the MAC address by which the router knows a and b, so that they see
// what it sends and answer nothing.
var nobody = net.HardwareAddr{2, 0, 0, 0, 0, 1}

// A testBench is a line whose router has a route of every type, and taps on both sides.
type testBench struct {
	*line
	west, east *labtest.Tap
}

func newTestBench(t *testing.T) *testBench {
	n := newLine(t, lab.MTU(1280))
	n.a.AddAddrs("lo", "198.18.64.1/20", "fe80::2/128")
	n.a.Run("ip", "route", "add", "local", "2001:db8:40::/44", "dev", "lo")
	hold(n.a, 1, 3)
	for subnet := routedSubnet; subnet <= blackholeSubnet; subnet++ {
		hold(n.b, subnet, 2)
	}
	commands := []string{fmt.Sprint("neigh add fe80::2 dev west lladdr ", nobody)}
	for f, sources := range map[family]string{ipv4: "198.18.64.0/20", ipv6: "2001:db8:40::/44"} {
		n.router.Route(sources, f.addr(1, 2))
		n.router.Route(f.subnet(routedSubnet), f.addr(2, 2))
		n.router.Route(f.subnet(blackholeSubnet))
		commands = append(commands, "route add unreachable "+f.subnet(unreachableSubnet), "route add prohibit "+f.subnet(prohibitedSubnet))
		for _, neighbor := range []string{f.addr(1, 2) + " dev west", f.addr(1, 3) + " dev west", f.addr(2, 2) + " dev east"} {
			commands = append(commands, fmt.Sprint("neigh replace ", neighbor, " lladdr ", nobody))
		}
	}
	for _, command := range commands {
		n.router.Run("ip", strings.Fields(command)...)
	}
	n.router.Sysctl("net/ipv6/icmp/ratemask", "\n")
	for _, port := range []string{"all", "west"} { // which a namespace inherits
		n.router.Sysctl("net/ipv4/conf/"+port+"/accept_source_route", "0")
		n.router.Sysctl("net/ipv4/conf/"+port+"/send_redirects", "1")
	}
	return &testBench{n, n.a.Tap("eth0"), n.b.Tap("eth0")}
}

// A response is what a router sent because of one specimen.
type response struct {
	forwarded [][]byte // packets, with their frames' padding
	errors    [][]byte
}

func (r response) equal(other response) bool {
	same := func(a, b [][]byte) bool { return slices.EqualFunc(a, b, slices.Equal) }
	return same(r.forwarded, other.forwarded) && same(r.errors, other.errors)
}

func (r response) String() string {
	var parts []string
	if len(r.forwarded) > 0 {
		parts = append(parts, "forwarded")
	}
	for _, e := range r.errors {
		parts = append(parts, fmt.Sprintf("error %d/%d", e[headerSize(e)], e[headerSize(e)+1]))
	}
	if parts == nil {
		return "dropped"
	}
	return strings.Join(parts, ", ")
}

// try sends the specimens a few at a time, so that no queue overflows. Each few
// are followed by packets that every router forwards or answers, in both families,
// and so that come out last.
func (b *testBench) try(t *testing.T, specimens []specimen) []response {
	tap, err := b.a.Host.Tap("eth0")
	must(t, err)
	defer tap.Close()
	defer stayOnOneCPU(t)()
	routerMAC := b.router.MAC("west")
	send := func(s specimen) {
		to := s.mac
		if to == nil {
			to = routerMAC
		}
		must(t, tap.Send(slices.Concat(to, nobody, bin.BigEndian.AppendUint16(nil, uint16(s.etherType())), s.ip)))
	}
	responses, read := make([]response, len(specimens)), [2]int{}
	for few := range slices.Chunk(specimens, 100) {
		for _, s := range few {
			send(s)
		}
		first := len(responses)
		for _, s := range markers(t, first+1) {
			responses = append(responses, response{})
			send(s)
		}
		labtest.Eventually(t, "the markers to come out", func() bool {
			for i, tap := range []*labtest.Tap{b.west, b.east} {
				for _, p := range tap.Received(func(gopacket.Packet) bool { return true })[read[i]:] {
					read[i]++
					file(t, responses, p.Data())
				}
			}
			return !slices.ContainsFunc(responses[first:], response{}.equal)
		})
	}
	return responses[:len(specimens)]
}

// file adds a frame to the response that it is part of, and leaves out what a
// router is free to choose.
func file(t *testing.T, responses []response, frame []byte) {
	ip := slices.Clone(frame[14:])
	if !slices.Equal(frame[:6], nobody) {
		if !is6(ip) || ip[24] != 0xff { // anything but the router's own neighbour and group messages
			t.Fatalf("a frame to a stranger: %x", frame)
		}
		return
	}
	numbered := func(ip []byte) *response {
		number := int(bin.BigEndian.Uint16(ip[4:]))
		if is6(ip) {
			number = int(bin.BigEndian.Uint16(ip[2:]))
		}
		if number == 0 || number > len(responses) {
			t.Fatalf("a frame that no packet asked for: %.120x", frame)
		}
		return &responses[number-1]
	}
	ip = append(ip, make([]byte, max(46-len(ip), 0))...)
	switch size := headerSize(ip); {
	case is6(ip) && ip[6] == 58 && ip[40] == 137 && ip[8] == 0xfe: // a redirect, with its quote after the target's MAC address
		r := numbered(ip[96:])
		r.errors = append(r.errors, ip)
	case is6(ip) && ip[6] == 58 && (ip[8] == 0xfe || slices.Equal(ip[8:24], addrBytes(ipv6.addr(1, 1)))):
		ip[1], ip[2], ip[3] = ip[1]&0xf0, 0, 0 // the flow label
		r := numbered(ip[size+8:])
		r.errors = append(r.errors, ip)
	case !is6(ip) && slices.Equal(ip[12:16], addrBytes(ipv4.addr(1, 1))):
		clear(ip[4:6]) // the identification
		r := numbered(ip[size+8:])
		r.errors = append(r.errors, resummed(ip))
	default:
		r := numbered(ip)
		r.forwarded = append(r.forwarded, ip)
	}
}

// stayOnOneCPU keeps frames in the order that they are sent, since Linux queues
// them for the sender's CPU.
func stayOnOneCPU(t *testing.T) (release func()) {
	runtime.LockOSThread()
	var allowed, one unix.CPUSet
	must(t, unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	must(t, unix.SchedSetaffinity(0, &one))
	return func() {
		must(t, unix.SchedSetaffinity(0, &allowed))
		runtime.UnlockOSThread()
	}
}
