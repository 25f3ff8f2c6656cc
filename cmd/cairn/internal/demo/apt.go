package demo

import (
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/transit"
)

const aptMap = `
                 m1    m2
                 │     │ ┌── etr1 ──┐
    a ── itr1 ── x1 ── x2┤          b   198.19.128.0/17, which prefers etr1
                 │       └── etr2 ──┘
               legacy

  Each name is a network namespace. The tunnel routers itr1, etr1 and etr2 and the
  default mappers m1 and m2 run Cairn. x1 and x2 are Linux, with no route to b.`

// aptLab is the lab that aptMap draws.
type aptLab struct {
	*stage
	*transit.Network
	nodes map[*transit.Node]*router
}

func apt(s *stage) {
	s.line(aptMap)
	a := &aptLab{stage: s, nodes: map[*transit.Node]*router{}}
	a.build()
	a.heading("2. A miss goes through the mapper, which answers with a mapping")
	a.fillCache(a.B, transit.B[lab.IPv4], "etr1")
	a.heading("3. Unmapped space gets a negative entry, and goes natively")
	a.fillCache(a.Legacy, transit.Legacy[lab.IPv4], "native")
	a.heading("4. etr1 fails in three ways, under one TCP connection over IPv6")
	a.failOver(transit.B[lab.IPv6])
	a.heading("5. Read the counters")
	a.accounts()
	s.line("")
}

func (a *aptLab) build() {
	a.heading("1. Start the nodes")
	var err error
	a.Network, err = transit.Build(a.lab, a.binary, lab.IPv4)
	a.check(err)
	other := map[*transit.Node]*transit.Node{a.M1: a.M2, a.M2: a.M1}
	for _, node := range a.Nodes() {
		config := a.Config(node)
		if peer := other[node]; peer != nil {
			config += transit.Neighbor(peer.Addr, peer.ASN())
		}
		a.nodes[node] = a.cairn(node.Host, config)
	}
	for f := range transit.A {
		a.passed("m1 learns over BGP %s", describeDecision(a.learn(a.nodes[a.M1], transit.B[f], "tunnel")))
		a.passed("m2 learns over BGP %s", describeDecision(a.learn(a.nodes[a.M2], transit.A[f], "tunnel")))
	}
	a.suggest(a.A, "ping "+transit.B[lab.IPv4])
	a.suggest(a.X1, "tcpdump -ni itr1")
	a.suggestAsking(a.nodes[a.ITR1], "show mappings")
	a.suggestAsking(a.nodes[a.M1], "show mappings")
}

// fillCache follows the first datagram to an address, and a later one.
func (a *aptLab) fillCache(to *lab.Host, addr, exit string) {
	path, err := a.Follow(a.ctx, to, addr)
	a.check(err)
	a.require(path.String() == "itr1 → m1 → "+exit, "the first datagram went %v", path)
	a.showPath(path)
	a.passed("the first datagram went %v", path)
	a.line("")
	path = a.settle(to, addr, exit)
	a.showPath(path)
	a.passed("later ones go %v", path)
}

func (a *aptLab) showPath(path transit.Path) {
	for _, leg := range path {
		if leg.To == "native" {
			a.hop(leg.From, "forwards it as it is")
		} else {
			a.hop(leg.From, "tunnels it to "+leg.To)
		}
		a.wire(decode(leg.Frame, layers.LayerTypeEthernet).headers)
	}
}

// settle waits until itr1 sends datagrams straight to an exit.
func (a *aptLab) settle(to *lab.Host, addr, exit string) transit.Path {
	path, err := a.Settle(a.ctx, to, addr, "itr1 → "+exit)
	a.check(err)
	return path
}

func (a *aptLab) failOver(addr string) {
	stream := a.A.Stream(a.ctx, a.B, addr)
	flowsTo := func(etr string) transit.Path {
		path := a.settle(a.B, addr, etr)
		a.check(stream.Await(256 << 10))
		return path
	}
	flowsTo("etr1")
	for _, failure := range a.Failures() {
		a.check(failure.Begin())
		a.passed("%s (APT %s): traffic goes %v", failure.Name, failure.Section, flowsTo("etr2"))
		a.check(failure.End())
		a.passed("that is mended: traffic goes %v", flowsTo("etr1"))
	}
	size, sum, err := stream.Finish()
	a.check(err)
	a.passed("the connection carried %d MiB there and back, intact (SHA-256 %x…)", size>>20, sum[:6])
}
