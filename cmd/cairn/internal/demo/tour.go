package demo

import (
	"fmt"
	"net/netip"
	"time"

	"cairn/internal/lab"
)

const tourMap = `
                   Relay and              far end of
                  ILA gateway           tunnel and ILA  ┌── site  203.0.113.18
   client ───────── gateway ═════ switch ═════ edge ────┤
   198.51.100.2     192.0.2.1             192.0.2.2     └── task  2001:db8:5:0:2000:0:1:87
   2001:db8:1::2    AS 64500 ◀─── BGP ───  AS 64501

  Each name is a network namespace. gateway and edge run Cairn. Kernel forwarding
  is off everywhere, so only Cairn can move a packet from one link to the next.`

const (
	siteAddr    = "203.0.113.18"
	sitePrefix  = "203.0.113.16/28"
	taskAddr    = "2001:db8:5:0:2000:0:1:87"
	edgeLocator = "2001:db8:a:2::/64"
)

// The gateway's file has no mapping: it learns both from BGP.
const gatewayConfig = `
[dataplane]
interfaces = ["wan0", "core0"]

[[route]]
prefix = "2001:db8:a::/48"  # every locator
via = ["2001:db8:f::2"]

[overlay]
role = "relay"
locators = ["192.0.2.1"]
prefixes = ["203.0.113.0/24"]

[[ila.domain]]
sir = "2001:db8:5::/64"
checksum = "neutral-map"

[bgp]
asn = 64500
router_id = "192.0.2.1"

[[bgp.neighbor]]
address = "192.0.2.2"
asn = 64501
kind = "server"

[[bgp.neighbor]]
address = "2001:db8:f::2"
asn = 64501
kind = "ila"
`

// The edge is a second Relay in a Server's place. Its connected network wins
// over the virtual prefix, and a static mapping tunnels the replies back.
const edgeConfig = `
[dataplane]
interfaces = ["core0", "site0", "task0"]

[overlay]
role = "relay"
locators = ["192.0.2.2"]
prefixes = ["203.0.113.0/24", "198.51.100.0/24"]

[[overlay.mapping]]
prefix = "198.51.100.0/24"
servers = ["192.0.2.1"]

[[ila.domain]]
sir = "2001:db8:5::/64"
checksum = "neutral-map"
locators = ["2001:db8:a:2::/64"]
`

// tourLab is the lab that tourMap draws.
type tourLab struct {
	*stage
	client, core, site, task *lab.Host
	gateway, edge            *router
}

func tour(s *stage) {
	s.line(tourMap)
	t := &tourLab{stage: s}
	t.build()
	t.bgp()
	t.tunnel()
	t.ila()
	t.counters()
	s.line("")
}

func (t *tourLab) build() {
	t.heading("1. Start the routers")
	t.client, t.site, t.task = t.host("client"), t.host("site"), t.host("task")
	gateway, edge := t.host("gateway"), t.host("edge")

	t.check(t.lab.Connect(
		t.client.End("eth0", "198.51.100.2/24", "2001:db8:1::2/64"),
		gateway.End("wan0", "198.51.100.1/24", "2001:db8:1::1/64")))
	core, err := t.lab.Bridge("switch", []lab.End{
		gateway.End("core0", "192.0.2.1/24", "2001:db8:f::1/64"),
		edge.End("core0", "192.0.2.2/24", "2001:db8:f::2/64"),
	})
	t.check(err)
	t.core = core
	t.check(t.lab.Connect(edge.End("site0", "203.0.113.17/28"), t.site.End("eth0", siteAddr+"/28")))
	t.check(t.lab.Connect(edge.End("task0", "2001:db8:2::1/64"), t.task.End("eth0", "2001:db8:2::2/64", taskAddr+"/128")))

	t.check(t.client.Route("0.0.0.0/0", "198.51.100.1"))
	t.check(t.client.Route("::/0", "2001:db8:1::1"))
	t.check(t.site.Route("0.0.0.0/0", "203.0.113.17"))
	t.check(t.task.Route("::/0", "2001:db8:2::1"))
	t.check(edge.Route("::/0", "2001:db8:f::1"))
	t.check(edge.Route(taskAddr+"/128", "2001:db8:2::2"))

	t.gateway, t.edge = t.cairn(gateway, gatewayConfig), t.cairn(edge, edgeConfig)
	t.suggest(t.client, "ping "+siteAddr)
	t.suggest(t.client, "traceroute -n "+taskAddr)
	t.suggest(t.core, "tcpdump -ni port0")
	t.suggestAsking(t.gateway, "lookup "+siteAddr)
	t.suggestAsking(t.gateway, "show summary")
	t.suggestAsking(t.edge, "show drops")
}

func (t *tourLab) bgp() {
	t.heading("2. Learn from BGP where site and task are")
	reply, err := t.client.Ping(t.ctx, lab.Ping{To: siteAddr})
	t.check(err)
	t.require(reply.Outcome == lab.NetUnreachable || reply.Outcome == lab.HostUnreachable, "before BGP, a ping to site got: %v", reply)
	t.passed("before BGP, a ping to site gets %q", reply.String())

	t.announce(t.edge.host, "server-speaker", speaker{
		asn: 64501, routerID: "192.0.2.2", peerASN: 64500, peer: "192.0.2.1",
		prefix: sitePrefix, prefixNextHop: "192.0.2.2",
	})
	t.announce(t.edge.host, "ila-speaker", speaker{
		asn: 64501, routerID: "192.0.2.3", peerASN: 64500, peer: "2001:db8:f::1",
		prefix: taskAddr + "/128", prefixNextHop: "2001:db8:a:2::1",
	})
	t.await("the BGP sessions", func() bool { return t.summary(t.gateway).BGP.Established == 2 })
	t.passed("gateway has two sessions with edge, of the kinds server and ila")
	t.passed("it learned the end-user prefix %s", t.learn(t.gateway, siteAddr, "tunnel").Prefix)
	t.passed("it learned the identifier %s", t.learn(t.gateway, taskAddr, "ila").Address)
}

func (t *tourLab) tunnel() {
	t.heading("3. Reach site through the Relay's tunnel")
	core := t.trace(t.site, siteAddr, "unwraps it")
	t.require(core.tunnelled, "the ping crossed the switch outside the tunnel")
	t.ping(t.client, lab.Ping{To: siteAddr, Size: 1500, DF: true})
	t.passed("1500 bytes with Don't Fragment pass too, though the tunnel's link has MTU 1500")
	t.transfer(t.client, t.site, siteAddr)
}

func (t *tourLab) ila() {
	t.heading("4. Reach task through ILA, which rewrites the address and adds no header")
	core := t.trace(t.task, taskAddr, "restores the address")
	wire, err := netip.ParseAddr(core.destination)
	t.check(err)
	t.require(netip.MustParsePrefix(edgeLocator).Contains(wire), "the ping crossed the switch addressed to %s, outside %s", wire, edgeLocator)
	t.transfer(t.client, t.task, taskAddr)
}

// trace shows one ping hop by hop, and returns it as it crossed the switch.
func (t *tourLab) trace(to *lab.Host, addr, edgeDoes string) sighting {
	seen, reply := t.follow(t.client, addr, lookout{t.client, "eth0"}, lookout{t.core, "port0"}, lookout{to, "eth0"})
	t.hop("client", "sends a ping")
	t.wire(seen[0].headers)
	t.hop("gateway", "finds "+describeDecision(t.lookup(t.gateway, addr)))
	t.wire(seen[1].headers)
	t.hop("edge", edgeDoes+", finds "+describeDecision(t.lookup(t.edge, addr)))
	t.wire(seen[2].headers)
	t.hop(to.Name(), "answers")
	t.line("")
	t.passed("the first ping was answered, in %v", reply.RTT.Round(10*time.Microsecond))
	return seen[1]
}

func (t *tourLab) counters() {
	t.heading("5. Read the counters")
	var gateway, edge lab.Summary
	t.await("the counters to account for the traffic", func() bool {
		gateway, edge = t.summary(t.gateway), t.summary(t.edge)
		return gateway.Balanced() && edge.Balanced() &&
			min(gateway.Transforms.Encapsulated, edge.Transforms.Decapsulated, gateway.Transforms.Translated, edge.Transforms.Restored) > 0
	})
	const row = "  %-8s %9v %12v %8v %13v %13v %11v %9v"
	t.line(t.paint(faint, fmt.Sprintf(row, "", "received", "transmitted", "dropped", "encapsulated", "decapsulated", "translated", "restored")))
	show := func(name string, s lab.Summary) {
		p, x := s.Packets, s.Transforms
		t.line(fmt.Sprintf(row, name, p.Received, p.Transmitted, p.Dropped, x.Encapsulated, x.Decapsulated, x.Translated, x.Restored))
	}
	show("gateway", gateway)
	show("edge", edge)
	t.line("")
	for _, r := range t.routers {
		drops, err := r.Drops()
		t.check(err)
		t.passed("%s accounts for every packet; drops: %s", r.host.Name(), describeDrops(drops))
	}
}
