package demo

import (
	"fmt"
	"net/netip"
	"time"

	"cairn/internal/lab"
)

const tourMap = `
                 Relay and          ╔═══ server  192.0.2.3, AS 64502
                ILA gateway         ║
   user ───────── gateway ═════ switch ═══ client ─── site  203.0.113.18
   198.51.100.2   192.0.2.1         ║     192.0.2.4
   2001:db8:1::2  AS 64500          ╚═══ edge ─────── task  2001:db8:5:0:2000:0:1:87
                                         ILA locator 2001:db8:a:2::/64, AS 64501

  Each name is a network namespace. gateway, server, client and edge run Cairn.
  Kernel forwarding is off everywhere, so only Cairn can move a packet from one
  link to the next.`

const (
	userAddr    = "198.51.100.2"
	siteAddr    = "203.0.113.18"
	sitePrefix  = "203.0.113.16/28"
	taskAddr    = "2001:db8:5:0:2000:0:1:87"
	edgeLocator = "2001:db8:a:2::/64"
)

// tourLab is the lab that tourMap draws.
type tourLab struct {
	*stage
	user, core, site, task        *lab.Host
	home                          *lab.Host // where the Client runs, once it is enrolled
	gateway, server, client, edge *router
}

func tour(s *stage) {
	s.line(tourMap)
	t := &tourLab{stage: s}
	t.build()
	t.bgp()
	t.tunnel()
	t.ila()
	t.heading("5. Read the counters")
	t.accounts()
	s.line("")
}

func (t *tourLab) build() {
	t.heading("1. Start the routers")
	t.user, t.home, t.site, t.task = t.host("user"), t.host("client"), t.host("site"), t.host("task")
	gateway, server, edge := t.host("gateway"), t.host("server"), t.host("edge")

	t.check(t.lab.Connect(
		t.user.End("eth0", userAddr+"/24", "2001:db8:1::2/64"),
		gateway.End("wan0", "198.51.100.1/24", "2001:db8:1::1/64")))
	core, err := t.lab.Bridge("switch", []lab.End{
		gateway.End("core0", "192.0.2.1/24", "2001:db8:f::1/64"),
		edge.End("core0", "2001:db8:f::2/64"),
		server.End("core0", "192.0.2.3/24"),
		t.home.End("core0", "192.0.2.4/24"),
	})
	t.check(err)
	t.core = core
	t.check(t.lab.Connect(t.home.End("site0", "203.0.113.17/28"), t.site.End("eth0", siteAddr+"/28")))
	t.check(t.lab.Connect(edge.End("task0", "2001:db8:2::1/64"), t.task.End("eth0", "2001:db8:2::2/64", taskAddr+"/128")))

	t.check(t.user.Route("0.0.0.0/0", "198.51.100.1"))
	t.check(t.user.Route("::/0", "2001:db8:1::1"))
	t.check(t.site.Route("0.0.0.0/0", "203.0.113.17"))
	t.check(t.task.Route("::/0", "2001:db8:2::1"))
	t.check(edge.Route("::/0", "2001:db8:f::1"))
	t.check(edge.Route(taskAddr+"/128", "2001:db8:2::2"))

	t.gateway, t.server, t.edge = t.cairn(gateway, gatewayConfig), t.cairn(server, serverConfig), t.cairn(edge, edgeConfig)
	t.suggest(t.user, "ping "+siteAddr)
	t.suggest(t.user, "traceroute -n "+taskAddr)
	t.suggest(t.core, "tcpdump -ni port0")
	t.suggestAsking(t.gateway, "lookup "+siteAddr)
	t.suggestAsking(t.gateway, "show summary")
	t.suggestAsking(t.server, "show clients")
}

func (t *tourLab) bgp() {
	t.heading("2. Learn from BGP where site and task are")
	reply, err := t.user.Ping(t.ctx, lab.Ping{To: siteAddr})
	t.check(err)
	t.require(reply.Outcome == lab.NetUnreachable || reply.Outcome == lab.HostUnreachable, "before BGP, a ping to site got: %v", reply)
	t.passed("before BGP, a ping to site gets %q", reply.String())

	id, secret, err := t.server.Enroll("site", sitePrefix)
	t.check(err)
	t.client = t.cairn(t.home, fmt.Sprintf(clientConfig, id, secret))
	t.announce(t.edge.host, "ila-speaker", speaker{
		asn: 64501, routerID: "192.0.2.2", peerASN: 64500, peer: "2001:db8:f::1",
		prefix: taskAddr + "/128", prefixNextHop: "2001:db8:a:2::1",
	})
	t.await("the BGP sessions", func() bool { return t.summary(t.gateway).BGP.Established == 2 })
	t.learn(t.client, userAddr, "tunnel")
	t.passed("client has joined server, which finds %s", describeDecision(t.learn(t.server, siteAddr, "tunnel")))
	t.learn(t.server, userAddr, "tunnel")
	t.passed("gateway learned from server the end-user prefix %s", t.learn(t.gateway, siteAddr, "tunnel").Prefix)
	t.passed("gateway learned from edge the identifier %s", t.learn(t.gateway, taskAddr, "ila").Address)
}

func (t *tourLab) tunnel() {
	t.heading("3. Reach site through the overlay's tunnels")
	seen := t.trace(siteAddr, step{t.gateway, "", t.port(0)}, step{t.server, "", t.port(3)}, step{t.client, "unwraps it, ", lookout{t.site, "eth0"}})
	t.require(seen[0].tunnelled && seen[1].tunnelled, "the ping crossed the switch outside the tunnel")
	t.ping(t.user, lab.Ping{To: siteAddr, Size: 1500, DF: true})
	t.passed("1500 bytes with Don't Fragment pass too, though the tunnel's link has MTU 1500")
	t.transfer(t.user, t.site, siteAddr)
}

func (t *tourLab) ila() {
	t.heading("4. Reach task through ILA, which rewrites the address and adds no header")
	seen := t.trace(taskAddr, step{t.gateway, "", t.port(0)}, step{t.edge, "restores the address, ", lookout{t.task, "eth0"}})
	wire, err := netip.ParseAddr(seen[0].destination)
	t.check(err)
	t.require(netip.MustParsePrefix(edgeLocator).Contains(wire), "the ping crossed the switch addressed to %s, outside %s", wire, edgeLocator)
	t.transfer(t.user, t.task, taskAddr)
}

// A step is a router on a ping's way, and where to watch the ping leave it.
type step struct {
	router *router
	does   string // before its lookup
	next   lookout
}

func (t *tourLab) port(n int) lookout { return lookout{t.core, fmt.Sprint("port", n)} }

// trace shows one ping hop by hop, and returns it as it left each router.
func (t *tourLab) trace(addr string, steps ...step) []sighting {
	lookouts := []lookout{{t.user, "eth0"}}
	for _, s := range steps {
		lookouts = append(lookouts, s.next)
	}
	seen, reply := t.follow(t.user, addr, lookouts...)
	t.hop("user", "sends a ping")
	t.wire(seen[0].headers)
	for i, s := range steps {
		t.hop(s.router.host.Name(), s.does+"finds "+describeDecision(t.lookup(s.router, addr)))
		t.wire(seen[i+1].headers)
	}
	t.hop(lookouts[len(steps)].host.Name(), "answers")
	t.line("")
	t.passed("the first ping was answered, in %v", reply.RTT.Round(10*time.Microsecond))
	return seen[1:]
}
