package e2e

import (
	"fmt"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// A family spells the lab's addresses. Subnet n is 198.18.n.0/24 and
// 2001:db8:n::/64; the diagrams write "1.2" for host 2 of subnet 1.
type family struct {
	name, pattern, everywhere string
	bits                      int
}

var (
	ipv4     = family{"IPv4", "198.18.%d.%d", "0.0.0.0/0", 24}
	ipv6     = family{"IPv6", "2001:db8:%x::%.0x", "::/0", 64}
	families = []family{ipv4, ipv6}
)

func (f family) addr(subnet, host int) string { return fmt.Sprintf(f.pattern, subnet, host) }

func (f family) subnet(n int) string { return fmt.Sprintf("%s/%d", f.addr(n, 0), f.bits) }

// both is a host's address in each family.
func both(subnet, host int) []string {
	return []string{ipv4.addr(subnet, host), ipv6.addr(subnet, host)}
}

// on is both, with the subnet's length, for an interface.
func on(subnet, host int) []string {
	return []string{ipv4.addr(subnet, host) + "/24", ipv6.addr(subnet, host) + "/64"}
}

// hold gives a host an address of each family that is on no link.
func hold(h *labtest.Host, subnet, host int) {
	h.AddAddrs("lo", ipv4.addr(subnet, host)+"/32", ipv6.addr(subnet, host)+"/128")
}

// routeAll sends all of a host's traffic to host 1 of a subnet.
func routeAll(h *labtest.Host, subnet int) {
	for _, f := range families {
		h.Route(f.everywhere, f.addr(subnet, 1))
	}
}

// attach makes host 2 of a subnet, behind the router's new port, which is host 1.
func attach(l *labtest.Lab, router *labtest.Host, port, name string, subnet int, opts ...lab.LinkOption) *labtest.Host {
	h := l.Host(name)
	l.Connect(router.End(port, on(subnet, 1)...), h.End("eth0", on(subnet, 2)...), opts...)
	routeAll(h, subnet)
	return h
}

// A line is the smallest network with a router:
//
//	a ────────── router ────────── b
//	1.2    1.1 west  east 2.1    2.2
type line struct {
	*labtest.Lab
	a, router, b *labtest.Host
}

const lineConfig = "[dataplane]\ninterfaces = ['west', 'east']\n"

// newLine builds the network; the options apply to the eastern link.
func newLine(t *testing.T, east ...lab.LinkOption) *line {
	t.Helper()
	l := labtest.New(t)
	router := l.Host("router")
	return &line{l, attach(l, router, "west", "a", 1), router, attach(l, router, "east", "b", 2, east...)}
}

// start runs Cairn on both ports. The extra lines continue [dataplane].
func (n *line) start(extra string) *labtest.Cairn {
	return n.router.StartCairn(binary, lineConfig+extra)
}

// eachFamily runs a test for IPv4 and for IPv6, in parallel with all others.
func eachFamily(t *testing.T, test func(*testing.T, family)) {
	t.Parallel()
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			test(t, f)
		})
	}
}

// expectUnreachable requires an ICMP unreachable, of either kind, from the address.
func expectUnreachable(t *testing.T, h *labtest.Host, to, from string) {
	t.Helper()
	reply := h.Ping(lab.Ping{To: to})
	if (reply.Outcome != lab.NetUnreachable && reply.Outcome != lab.HostUnreachable) || reply.From.String() != from {
		t.Fatalf("ping %s: got %v, want an unreachable from %s", to, reply, from)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
