package e2e

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	netipv6 "golang.org/x/net/ipv6"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/tenants"
)

// A multicast group, and its SIR address: type 4, VNID 1, scope 5 (4.2.5).
const (
	group       = "ff05::12:3456"
	groupInVNI1 = "2001:db8:5:0:8000:1:5012:3456"
)

// thirdMember makes the group span two nodes beside the sender's.
var thirdMember = tenants.Resident{Name: "va5", Node: 3, VNID: 1, IPv6: "2001:db8:101::15", IPv4: "198.18.0.15"}

// join opens a socket in a resident that sends to the group and hears it.
func (d *datacentre) join(t *testing.T, r tenants.Resident, to *net.UDPAddr) (conn *net.UDPConn) {
	d.host(t, r).Do(func() error {
		link, err := net.InterfaceByName("eth0")
		if err != nil {
			return err
		}
		if conn, err = net.ListenMulticastUDP("udp6", link, to); err != nil {
			return err
		}
		t.Cleanup(func() { _ = conn.Close() })
		return errors.Join(netipv6.NewPacketConn(conn).SetMulticastHopLimit(16), conn.SetDeadline(time.Now().Add(lab.Patience)))
	})
	return conn
}

// VA2 and VA3 listen to the same group on the same node, in different networks.
func (d *datacentre) carriesMulticast(t *testing.T) {
	const mark = "to the group"
	to := &net.UDPAddr{IP: net.ParseIP(group), Port: 5000}
	sender := d.join(t, tenants.VA1, to)
	listeners := map[tenants.Resident]*net.UDPConn{tenants.VA2: d.join(t, tenants.VA2, to), thirdMember: d.join(t, thirdMember, to)}
	d.join(t, tenants.VA3, to)
	wire, other := d.wire(t, tenants.VA1), d.host(t, tenants.VA3).Tap("eth0")
	if _, err := sender.WriteToUDP([]byte(mark), to); err != nil {
		t.Fatal(err)
	}
	for r, listener := range listeners {
		p := wire.Await("a copy for "+r.Name, between(tenants.VA1.IPv6, neutral(r.Node, groupInVNI1, upperHalf(group))))
		equal(t, "checksum valid on the wire", checksumValid(t, p, layers.LayerTypeUDP), true)
		buf := make([]byte, 100)
		n, from, err := listener.ReadFromUDP(buf)
		if err != nil {
			t.Fatal(err)
		}
		equal(t, "what "+r.Name+" heard", string(buf[:n])+" from "+from.IP.String(), mark+" from "+tenants.VA1.IPv6)
	}
	equal(t, "copies on the wire", len(wire.Received(carrying(mark))), len(listeners))
	d.host(t, tenants.VA4).Reach(tenants.VA3.IPv6) // a stray copy would have come before this
	equal(t, "copies in the other network", len(other.Received(carrying(mark))), 0)
}

func (d *datacentre) carriesFragments(t *testing.T) {
	from, to, wire := d.host(t, tenants.VA1), d.host(t, tenants.VA2), d.wire(t, tenants.VA1)
	// One that fits, and one whose full-sized fragments no longer do in IPv6.
	for _, size := range []int{333, 4000} {
		from.Datagram(to, tenants.VA2.IPv4, size)
	}
	translated := wire.Received(between(sir4(tenants.VA1), located4(tenants.VA2)))
	var whole, fragments int
	for _, p := range translated {
		switch {
		case p.Layer(layers.LayerTypeIPv6Fragment) != nil:
			fragments++
		case p.Layer(layers.LayerTypeUDP) != nil && checksumValid(t, p, layers.LayerTypeUDP):
			whole++
		}
	}
	if whole != 1 || fragments < 3 {
		t.Errorf("on the wire: %d valid whole datagrams and %d fragments, want 1 and at least 3", whole, fragments)
	}
	// Without Don't Fragment, what exceeds 1280 bytes is cut up (RFC 7915 section 4.1).
	from.Expect(lab.Ping{To: tenants.VA2.IPv4, Size: 1400}, lab.Echoed, tenants.VA2.IPv4)
	from.Datagram(to, tenants.VA2.IPv6, 4000)
}

// Linux hands traceroute an error only if it quotes the addresses and ports
// that the probe was sent with.
func (d *datacentre) tracesRoutes(t *testing.T) {
	for _, to := range []string{tenants.VA2.IPv4, tenants.VA2.IPv6} {
		from := d.host(t, tenants.VA1)
		for ttl := 1; ttl <= 3; ttl++ { // l1, underlay, l2
			equal(t, "the answer to a short-lived ping to "+to, from.Ping(lab.Ping{To: to, TTL: ttl}).Outcome, lab.TimeExceeded)
		}
		out := from.Run("traceroute", "-n", "-q1", "-N1", "-m4", "-w20", to)
		hops := strings.Split(strings.TrimSpace(out), "\n")[1:]
		if len(hops) != 4 || strings.Contains(out, "*") || strings.Fields(hops[3])[1] != to {
			t.Errorf("want three routers and then %s, got:\n%s", to, out)
		}
	}
}

func (d *datacentre) discoversPathMTU(t *testing.T) {
	const growth = 20 // of the header, from IPv4 to IPv6
	va1, va2 := tenants.VA1, tenants.VA2
	from := d.host(t, va1)
	expectMTU := func(to string, mtu int) {
		t.Helper()
		reply := from.Ping(lab.Ping{To: to, Size: mtu + 1, DF: true})
		equal(t, "the answer to one byte too many for "+to, reply.Outcome, lab.TooBig)
		equal(t, "the MTU towards "+to, reply.MTU, mtu)
		from.Expect(lab.Ping{To: to, Size: mtu, DF: true}, lab.Echoed, to)
	}
	expectMTU(va2.IPv4, 1500-growth)

	// Now the message comes from the Linux router, and quotes a locator address.
	const narrow = 1400
	if err := errors.Join(d.Underlay.SetMTU("l2", narrow), d.Nodes[2].SetMTU("core0", narrow)); err != nil {
		t.Fatal(err)
	}
	labtest.Eventually(t, "l2 to know its new MTU", func() bool {
		return d.host(t, va2).Try(lab.Ping{To: va1.IPv6, Size: narrow + 1, DF: true}) == lab.TooBig
	})
	expectMTU(va2.IPv4, narrow-growth)
	expectMTU(va2.IPv6, narrow)

	// These hosts have learned nothing yet, so TCP has to find the MTU itself.
	for _, c := range []struct {
		from tenants.Resident
		to   string
	}{{tenants.VA4, tenants.VA3.IPv4}, {tenants.VA4, tenants.VA3.IPv6}, {outsider, tenants.VA3.IPv6}} {
		h := d.host(t, c.from)
		tap := h.Tap("eth0")
		h.Transfer(d.host(t, tenants.VA3), c.to, 64<<10)
		tap.Await("the message that told "+c.from.Name+" the MTU", isTooBig)
	}
}

func isTooBig(p gopacket.Packet) bool {
	if icmp, ok := p.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4); ok {
		return icmp.TypeCode == layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeFragmentationNeeded)
	}
	icmp, ok := p.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	return ok && icmp.TypeCode.Type() == layers.ICMPv6TypePacketTooBig
}
