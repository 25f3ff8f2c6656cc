package demo

import (
	"fmt"
	"slices"
	"strings"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

const overlayMap = `
                          relay
                    s1      │      s2          s1 and s2 are Servers, and tell
                      ╲     │     ╱            the Relay of their Clients by BGP
   a-host ──── a ────── internet ────── b ──── b-host
          Client of s1             Client of s2

  Each name is a network namespace. relay, s1, s2, a and b run Cairn, and carry
  IPv6 across an internet that is a plain Linux router and sees only IPv4.`

// overlayLab is the lab that overlayMap draws.
type overlayLab struct {
	*stage
	network       *overlay.Network
	relay, s1, s2 *overlay.Node
	a, b          *overlay.Client
	// direct says that Clients tunnel to each other, as in AERO and not in IRON.
	direct bool
}

func aero(s *stage) { (&overlayLab{stage: s, direct: true}).play("client") }
func iron(s *stage) { (&overlayLab{stage: s}).play("server") }

func (o *overlayLab) play(redirect string) {
	o.line(overlayMap)
	o.build(redirect)
	o.join()
	o.redirect()
	o.move()
	o.heading("5. Read the counters")
	o.accounts()
	o.line("")
}

func (o *overlayLab) build(redirect string) {
	o.heading(fmt.Sprintf("1. Start the overlay, with redirect = %q", redirect))
	o.network = overlay.New(o.lab, o.binary, lab.IPv4)
	o.network.Settings = fmt.Sprintf("redirect = %q", redirect)
	in := o.network.Instance()
	o.relay, o.s1, o.s2 = in.Relay("relay"), in.Server("s1"), in.Server("s2")
	o.a, o.b = in.Client("a", overlay.Options{Late: true}, o.s1), in.Client("b", overlay.Options{}, o.s2)
	err := o.network.Start()
	for _, node := range o.network.Nodes() {
		if node.Cairn != nil {
			o.routers = append(o.routers, routerOf(node))
		}
	}
	o.check(err)
	o.passed("a and b are enrolled at s1, and s2 has loaded its directory")
	o.passed("b has joined s2, and relay finds %s", describeDecision(o.find(o.relay, o.b)))
}

func routerOf(node *overlay.Node) *router { return &router{node.Cairn, node.Host} }

// find is what a node would do with a packet for a Client's user.
func (o *overlayLab) find(node *overlay.Node, c *overlay.Client) lab.Decision {
	return o.lookup(routerOf(node), c.Addrs[lab.IPv6])
}

// awaitTunnel waits until a node tunnels a Client's own prefix to the far node.
func (o *overlayLab) awaitTunnel(node *overlay.Node, c *overlay.Client, far *overlay.Node) string {
	var d lab.Decision
	o.await(node.Name+" to tunnel to "+far.Name, func() bool {
		d = o.find(node, c)
		return d.Prefix == c.Prefixes[lab.IPv6] && len(d.Via) == 1 && d.Via[0] == far.Addr
	})
	return describeDecision(d)
}

// shortcut is where a redirect sends the packets for a Client of the given Server.
func (o *overlayLab) shortcut(c *overlay.Client, server *overlay.Node) *overlay.Node {
	if o.direct {
		return c.Node
	}
	return server
}

func (o *overlayLab) join() {
	o.heading("2. Join: a asks s1 for its prefixes")
	before := o.find(o.relay, o.a)
	o.require(before.Action == "unreachable", "before a joins, relay finds %s", describeDecision(before))
	wire := o.capture(o.network)
	defer wire.close()
	o.check(o.a.Start())
	o.routers = append(o.routers, routerOf(o.a.Node))
	wire.show("DHCPv6 Solicit", o.a.Node, o.s1)
	wire.show("DHCPv6 Reply", o.s1, o.a.Node)
	o.check(o.a.AwaitJoined())
	o.line("")
	o.passed("before, relay found %s", describeDecision(before))
	o.passed("now relay finds %s", o.awaitTunnel(o.relay, o.a, o.s1))
	o.passed("and s1 finds %s", o.awaitTunnel(o.s1, o.a, o.a.Node))

	o.suggest(o.a.User, "ping "+o.b.Addrs[lab.IPv6])
	o.suggest(o.network.Internet, "tcpdump -ni a")
	o.suggestAsking(routerOf(o.a.Node), "lookup "+o.b.Addrs[lab.IPv6])
	o.suggestAsking(routerOf(o.a.Node), "show clients")
	o.suggestAsking(routerOf(o.s1), "show clients")
}

func (o *overlayLab) redirect() {
	o.heading("3. Redirect: a-host talks to b-host")
	far := o.shortcut(o.b, o.s2)
	wire := o.capture(o.network)
	defer wire.close()
	o.ping(o.a.User, lab.Ping{To: o.b.Addrs[lab.IPv6]})
	first := wire.path(wire.await(echoRequest, o.a.Node, o.b.Node))
	wire.show("Predirect", o.a.Node, far)
	wire.show("Redirect", far, o.a.Node)
	o.line("")
	o.require(first == "a → s1 → relay → s2 → b", "the first ping went %s", first)
	o.passed("the first ping went %s", first)
	o.passed("now a finds %s", o.awaitTunnel(o.a.Node, o.b, far))
	o.awaitTunnel(o.b.Node, o.a, o.shortcut(o.a, o.s1))
	o.pingByShortcut("the next")
	o.bypass()
}

func (o *overlayLab) pingByShortcut(which string) {
	want := "a → s2 → b"
	if o.direct {
		want = "a → b"
	}
	wire := o.capture(o.network)
	defer wire.close()
	o.ping(o.a.User, lab.Ping{To: o.b.Addrs[lab.IPv6]})
	legs := wire.await(echoRequest, o.a.Node, o.b.Node)
	o.require(wire.path(legs) == want, "%s ping went %s, not %s", which, wire.path(legs), want)
	o.passed("%s ping went %s", which, wire.path(legs))
	o.wire(legs[len(legs)-1].headers)
}

// bypass shows by their counters which nodes carry a transfer.
func (o *overlayLab) bypass() {
	nodes := o.network.Nodes()
	received := make([]uint64, len(nodes))
	for i, node := range nodes {
		received[i] = o.summary(routerOf(node)).Packets.Received
	}
	o.transfer(o.a.User, o.b.User, o.b.Addrs[lab.IPv6])
	var counts []string
	for i, node := range nodes {
		received[i] = o.summary(routerOf(node)).Packets.Received - received[i]
		counts = append(counts, fmt.Sprintf("%s %d", node.Name, received[i]))
	}
	text := strings.Join(counts, ", ")
	o.require(received[slices.Index(nodes, o.relay)] < slices.Max(received)/10, "the transfer passed the Relay; packets received: %s", text)
	o.passed("packets received meanwhile: %s", text)
}

func (o *overlayLab) move() {
	o.heading("4. Move: b's address changes, and nobody tells Cairn")
	wire := o.capture(o.network)
	defer wire.close()
	old := o.b.Addr
	o.check(o.b.Move())
	o.hop("Linux", "replaces "+old+" with "+o.b.Addr+" on b")
	wire.show("DHCPv6 Rebind", o.b.Node, o.s2)
	wire.show("DHCPv6 Reply", o.s2, o.b.Node)
	verb := "still finds"
	if o.direct {
		wire.show(unsolicitedAdvertisement, o.b.Node, o.a.Node)
		verb = "finds"
	}
	o.line("")
	o.passed("s2 finds %s", o.awaitTunnel(o.s2, o.b, o.b.Node))
	o.passed("a %s %s", verb, o.awaitTunnel(o.a.Node, o.b, o.shortcut(o.b, o.s2)))
	o.passed("relay still finds %s", o.awaitTunnel(o.relay, o.b, o.s2))
	o.pingByShortcut("after the move, a")
}
