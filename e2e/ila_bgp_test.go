package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// A cluster has routers 1 (the gateway), 2 and 3, with BIRD as host 9 of their
// subnet. They peer only with BIRD, and router n has the locator 2001:db8:a:n::/64.
//
//	user ── gateway ── switch ─┬─ node2 ── host2
//	1.2         9.1      │     └─ node3 ── host3
//	                   BIRD
type cluster struct {
	*labtest.Lab
	t        *testing.T
	sw, user *labtest.Host
	bird     *labtest.BIRD
	router   [4]*labtest.Host
	behind   [4]*labtest.Host // host 2 of subnet n
	config   [4]string
	cairn    [4]*labtest.Cairn
}

func clusterLocator(n int) string { return fmt.Sprintf("2001:db8:a:%d::/64", n) }
func clusterID(n int) string      { return fmt.Sprintf("2001:db8:5:0:2000:0:1:%d", n) }

// newCluster makes BIRD a reflector in the routers' AS, or else a route server
// between ASes. The ila lines go into each router's [ila]; statics are BIRD's own.
func newCluster(t *testing.T, internal bool, ila [4]string, statics string) *cluster {
	c := &cluster{Lab: labtest.New(t), t: t}
	speaker := c.Host("bird")
	ends := []lab.End{speaker.End("eth0", on(9, 9)...)}
	for n := 1; n <= 3; n++ {
		c.router[n] = c.Host(fmt.Sprint("router", n))
		c.behind[n] = attach(c.Lab, c.router[n], "east", fmt.Sprint("host", n), n)
		ends = append(ends, c.router[n].End("west", on(9, n)...))
	}
	c.sw, c.user = c.Bridge("switch", ends), c.behind[1]

	bird := "router id 192.0.2.9;\n" + statics +
		"protocol static { ipv6; route 2001:db8:a::/48 via 2001:db8:9::1; }\n"
	for n := 1; n <= 3; n++ {
		asn, role := 64500, "rr client"
		if !internal {
			asn, role = 64500+n, "rs client; multihop"
		}
		bird += fmt.Sprintf(`protocol bgp r%d { local %s as 64500; neighbor %s as %d; %s; connect delay time 1;
			ipv6 { import all; export where net.len = 128; next hop keep; add paths tx; }; }
			`, n, ipv6.addr(9, 9), ipv6.addr(9, n), asn, role)
		c.config[n] = lineConfig + fmt.Sprintf(`
			[bgp]
			asn = %d
			router_id = "192.0.2.%d"
			neighbor = [{address = %q, asn = 64500, kind = "ila"}]
			[ila]
			%s
			[[ila.domain]]
			sir = "2001:db8:5::/64"
			locators = [%q]
			`, asn, n, ipv6.addr(9, 9), ila[n], clusterLocator(n))
		for other := 1; other <= 3; other++ {
			if other != n {
				c.router[n].Route(clusterLocator(other), ipv6.addr(9, other))
				c.router[n].Route(ipv6.subnet(other), ipv6.addr(9, other))
			}
		}
	}
	for n := 1; n <= 3; n++ {
		c.cairn[n] = c.router[n].StartCairn(binary, c.config[n])
	}
	c.bird = speaker.BIRD(bird)
	return c
}

// host gives an identifier a kernel route on a node.
func (c *cluster) host(n int, addr string) { c.router[n].Route(addr+"/128", ipv6.addr(n, 2)) }

// maps waits until router n maps addr to just the locators of the given nodes.
func (c *cluster) maps(n int, addr string, nodes ...int) {
	c.t.Helper()
	var want []string
	for _, node := range nodes {
		want = append(want, clusterLocator(node))
	}
	labtest.Eventually(c.t, fmt.Sprintf("router %d to map %s to %v", n, addr, want), func() bool {
		d := c.cairn[n].Lookup(addr)[0]
		return d.Action == "ila" && slices.Equal(slices.Sorted(slices.Values(d.Via)), want)
	})
}

func (c *cluster) duplicates(n int) string { return c.cairn[n].CLI("show", "duplicates") }

func (c *cluster) metrics(n int) string {
	return c.router[n].Run("curl", "-sf", "--unix-socket", c.cairn[n].Socket, "http://cairn/metrics")
}

func TestILAControlPlane(t *testing.T) {
	t.Parallel()
	for name, internal := range map[string]bool{"iBGP": true, "eBGP": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			plain, shared, twice, byBIRD, stale, static := clusterID(1), clusterID(2), clusterID(3), clusterID(4), clusterID(5), clusterID(6)
			const brief = "move_overlap = '1s'\n"
			marked := brief + fmt.Sprintf("shared = ['%s/128']", shared)
			announce := func(addr string, node int) string {
				return fmt.Sprintf("protocol static { ipv6; route %s/128 blackhole { bgp_next_hop = 2001:db8:a:%d::1; }; }\n", addr, node)
			}
			c := newCluster(t, internal, [4]string{1: brief, 2: marked, 3: marked}, announce(byBIRD, 2)+announce(byBIRD, 3)+announce(stale, 2))
			gateway := c.cairn[1]

			// Whatever routes an identifier announces it.
			c.host(2, plain)
			c.behind[2].AddAddrs("lo", plain+"/128")
			c.cairn[3].CLI("route", "add", static+"/128", ipv6.addr(3, 2))
			c.maps(1, plain, 2)
			c.maps(1, static, 3)
			c.user.Reach(plain)
			mustMention(t, "BIRD's route", c.bird.Birdc("show route all", plain+"/128"), "BGP.next_hop: 2001:db8:a:2::1")
			c.cairn[3].CLI("route", "del", static+"/128")
			gateway.AwaitAction(static, "unreachable")

			// BIRD's own mappings: two locators from one speaker, and one that node 2 must refuse.
			c.maps(1, byBIRD, 2, 3)
			c.maps(1, stale, 2)
			c.maps(2, byBIRD, 3)
			equal(t, "node 2's action for a mapping to itself", c.cairn[2].Lookup(stale)[0].Action, "unreachable")

			// Two nodes share an identifier on purpose, which only the community tells the gateway.
			var taps []*labtest.Tap
			for n := 2; n <= 3; n++ {
				c.host(n, shared)
				c.behind[n].AddAddrs("lo", shared+"/128")
				taps = append(taps, c.behind[n].Tap("eth0"))
			}
			c.maps(1, shared, 2, 3)
			c.expectSpread(shared, taps)

			// Two claim one by mistake.
			c.host(3, twice)
			c.maps(1, twice, 3)
			c.host(2, twice)
			c.maps(1, twice, 2)
			for n := 1; n <= 3; n++ {
				labtest.Eventually(t, "the duplicate", func() bool { return strings.Contains(c.duplicates(n), twice) })
			}
			equal(t, "the gateway's duplicates", strings.Count(c.duplicates(1), "2001:db8:5:"), 1)
			mustMention(t, "the gateway's duplicates", c.duplicates(1), clusterLocator(2), clusterLocator(3))
			mustMention(t, "node 2's duplicates", c.duplicates(2), clusterLocator(3)+" local")
			mustMention(t, "the log", gateway.Log(), "duplicate ILA identifier", twice)
			mustMention(t, "the metrics", c.metrics(1), "cairn_ila_duplicate_identifiers 1\n", "cairn_ila_duplicates_detected_total 1\n")
			c.router[2].Unroute(twice + "/128")
			c.maps(1, twice, 3)
			c.maps(2, twice, 3)
			mustMention(t, "the metrics", c.metrics(1), "cairn_ila_duplicate_identifiers 0\n", "cairn_ila_duplicates_detected_total 1\n")

			if internal {
				c.expectOtherKinds()
			}
			c.maps(1, plain, 2)

			if routes := c.bird.Birdc("show route protocol r1"); strings.Contains(routes, "2001:db8:5:") {
				t.Errorf("the gateway passed on what it learned:\n%s", routes)
			}
		})
	}
}

// expectSpread sends each of some flows twice: every tap must see flows, and whole ones.
func (c *cluster) expectSpread(addr string, taps []*labtest.Tap) {
	const flows = 48
	conn, err := c.user.ListenUDP("[" + ipv6.addr(1, 2) + "]:0")
	if err != nil {
		c.t.Fatal(err)
	}
	defer conn.Close()
	c.user.Reach(addr)
	for i := range 2 * flows {
		if _, err := conn.WriteToUDPAddrPort(nil, netip.AddrPortFrom(netip.MustParseAddr(addr), uint16(20000+i%flows))); err != nil {
			c.t.Fatal(err)
		}
	}
	isUDP := func(p gopacket.Packet) bool { return p.Layer(layers.LayerTypeUDP) != nil }
	labtest.Eventually(c.t, "every datagram", func() bool { return len(taps[0].Received(isUDP))+len(taps[1].Received(isUDP)) == 2*flows })
	for _, tap := range taps {
		ports, packets := map[gopacket.Flow]bool{}, tap.Received(isUDP)
		for _, p := range packets {
			ports[p.TransportLayer().TransportFlow()] = true
		}
		if len(packets) == 0 || len(packets) != 2*len(ports) {
			c.t.Errorf("a locator got %d datagrams of %d flows", len(packets), len(ports))
		}
	}
}

// expectOtherKinds reloads to add a host's own address, a tenant system and a
// non-local address, which is announced only where it has a route.
func (c *cluster) expectOtherKinds() {
	t, gateway := c.t, c.cairn[1]
	const own, system, foreign, foreignID = "2001:db8:6:0:2000::1", "2001:db8:6:0:4000:7:c612:302", "2001:db8:77::1", "2001:db8:6:0:a000:0:1:0"
	const typed = "[[ila.domain]]\nsir = '2001:db8:6::/64'\ntyped = true\n"
	nonLocal := fmt.Sprintf("[[ila.nonlocal]]\naddress = %q\nidentifier = %q\n", foreign, foreignID)
	mustReload(t, c.router[1], c.config[1]+typed+nonLocal)
	mustReload(t, c.router[2], c.config[2]+typed+fmt.Sprintf("locators = [%q]\naddresses = [%q]\n", clusterLocator(4), own)+nonLocal)
	mustReload(t, c.router[3], c.config[3]+typed+fmt.Sprintf("locators = [%q]\n", clusterLocator(5))+
		"[[ila.tenant]]\nvnid = 7\nsir = '2001:db8:6::/64'\nipv4 = '198.18.3.0/24'\ninterfaces = ['east']\nsystem = [{address = '198.18.3.2'}]")
	c.router[1].Route("2001:db8:a::/48", ipv6.addr(9, 2))
	c.maps(1, own, 4)
	c.maps(1, system, 5)
	equal(t, "the action for a non-local identifier with no route", gateway.Lookup(foreignID)[0].Action, "unreachable")
	c.host(2, foreign)
	c.maps(1, foreignID, 4)
	mustReload(t, c.router[2], c.config[2])
	gateway.AwaitAction(own, "unreachable")
}
