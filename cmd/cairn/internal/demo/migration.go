package demo

import (
	"fmt"
	"net/netip"
	"strings"

	"cairn/internal/lab"
)

const migrationMap = `
                                    ╔═══ node1 ─────┐   locator 2001:db8:a:1::/64
   user ───────── gateway ═════ switch             task 2001:db8:5:0:2000:0:1:87
   2001:db8:1::2                    ╚═══ node2 ╌╌╌╌╌┘   locator 2001:db8:a:2::/64

  Each name is a network namespace. gateway, node1 and node2 run Cairn and peer
  over iBGP; no configuration names the task. It has a link to each node, and
  moves by raising one and lowering the other. Kernel forwarding is off.`

// migrationLab is the lab that migrationMap draws. Router 0 is the gateway.
type migrationLab struct {
	*stage
	user, core, task *lab.Host
	router           [3]*router
}

func nodeLocator(n int) string { return fmt.Sprintf("2001:db8:a:%d::/64", n) }
func coreAddr(n int) string    { return fmt.Sprintf("2001:db8:f::%d", 10+n) }
func taskLink(n int) string    { return fmt.Sprint("eth", n) }

func migration(s *stage) {
	s.line(migrationMap)
	m := &migrationLab{stage: s}
	m.build()
	gateway := m.router[0]

	m.heading("2. Start the task on node1, which announces its identifier")
	m.arrive(1)
	m.located(gateway, 1)
	m.trace(1)

	m.heading("3. Move it to node2 under a TCP connection, with a gateway that is slow to hear")
	stream := m.user.Stream(m.ctx, m.task, taskAddr)
	m.check(stream.Await(1 << 20))
	m.command(gateway, "mapping", "add", taskAddr, nodeLocator(1))
	m.passed("a static mapping holds gateway to the old locator")
	m.arrive(2)
	m.check(m.task.SetLink(taskLink(1), false))
	m.located(m.router[1], 2)
	m.trace(1, 2)
	m.check(stream.Await(1 << 20))

	m.heading("4. Let the gateway follow BGP again")
	m.command(gateway, "mapping", "del", taskAddr)
	m.located(gateway, 2)
	m.trace(2)
	m.check(stream.Await(1 << 20))
	size, sum, err := stream.Finish()
	m.check(err)
	m.passed("one TCP connection carried %d MiB there and back across the move, intact (SHA-256 %x…)", size>>20, sum[:6])
	m.require(strings.HasPrefix(m.command(gateway, "show", "duplicates"), "No duplicate"), "gateway took the move for a duplicate")
	m.passed("gateway reports no duplicate identifier")

	m.heading("5. Read the counters")
	m.accounts()
	s.line("")
}

func (m *migrationLab) build() {
	m.heading("1. Start the routers")
	m.user, m.task = m.host("user"), m.host("task")
	hosts := []*lab.Host{m.host("gateway"), m.host("node1"), m.host("node2")}
	var ends []lab.End
	for n, h := range hosts {
		ends = append(ends, h.End("core0", coreAddr(n)+"/64"))
	}
	var err error
	m.core, err = m.lab.Bridge("switch", ends)
	m.check(err)
	m.check(m.lab.Connect(m.user.End("eth0", "2001:db8:1::2/64"), hosts[0].End("edge0", "2001:db8:1::1/64")))
	m.check(m.user.Route("::/0", "2001:db8:1::1"))
	m.check(m.task.AddAddrs("lo", taskAddr+"/128"))
	for n, h := range hosts {
		if n > 0 {
			m.check(m.lab.Connect(h.End("edge0", fmt.Sprintf("2001:db8:2:%d::1/64", n)), m.task.End(taskLink(n), fmt.Sprintf("2001:db8:2:%d::2/64", n))))
			m.check(h.Route("::/0", coreAddr(0)))
		}
		m.router[n] = m.cairn(h, migrationConfig(n))
	}
	for _, r := range m.router {
		m.await("the BGP sessions", func() bool { return m.summary(r).BGP.Established == len(m.router)-1 })
	}
	m.suggest(m.user, "traceroute -n "+taskAddr)
	m.suggest(m.core, "tcpdump -ni port0")
	m.suggestAsking(m.router[0], "show mappings")
}

func migrationConfig(n int) string {
	var config strings.Builder
	fmt.Fprintf(&config, "[dataplane]\ninterfaces = ['core0', 'edge0']\n\n[bgp]\nasn = 64500\nrouter_id = '192.0.2.%d'\n", 10+n)
	for other := range 3 {
		if other == n {
			continue
		}
		fmt.Fprintf(&config, "\n[[bgp.neighbor]]\naddress = %q\nasn = 64500\nkind = 'ila'\n", coreAddr(other))
		if other > 0 {
			fmt.Fprintf(&config, "\n[[route]]\nprefix = %q\nvia = [%q]\n", nodeLocator(other), coreAddr(other))
		}
	}
	config.WriteString("\n[[ila.domain]]\nsir = '2001:db8:5::/64'\nchecksum = 'neutral-map'\n")
	if n > 0 {
		fmt.Fprintf(&config, "locators = [%q]\n", nodeLocator(n))
	}
	return config.String()
}

// arrive does what a scheduler would: it routes the task's address on its node.
func (m *migrationLab) arrive(n int) {
	node := m.router[n]
	m.check(node.host.Route(taskAddr+"/128", fmt.Sprintf("2001:db8:2:%d::2", n)))
	m.learn(node, taskAddr, "forward")
	m.check(m.task.Route("::/0", fmt.Sprintf("2001:db8:2:%d::1", n)))
	m.passed("%s has a kernel route to %s/128, so the identifier is local there", node.host.Name(), taskAddr)
}

func (m *migrationLab) located(r *router, n int) {
	m.await(r.host.Name()+" to learn the locator "+nodeLocator(n), func() bool {
		d := m.lookup(r, taskAddr)
		return d.Action == "ila" && len(d.Via) == 1 && d.Via[0] == nodeLocator(n)
	})
	m.passed("%s has learned from BGP that it is at %s", r.host.Name(), nodeLocator(n))
}

func (m *migrationLab) command(r *router, args ...string) string {
	out, err := r.CLI(args...)
	m.check(err)
	return out
}

// trace shows a ping that must go by way of the given nodes.
func (m *migrationLab) trace(nodes ...int) {
	lookouts := []lookout{{m.user, "eth0"}}
	for _, n := range nodes {
		lookouts = append(lookouts, lookout{m.core, fmt.Sprint("port", n)})
	}
	seen, _ := m.follow(m.user, taskAddr, append(lookouts, lookout{m.task, taskLink(nodes[len(nodes)-1])})...)
	m.line("")
	m.hop("user", "sends a ping")
	m.wire(seen[0].headers)
	m.hop("gateway", "finds "+describeDecision(m.lookup(m.router[0], taskAddr)))
	for i, n := range nodes {
		wire, err := netip.ParseAddr(seen[i+1].destination)
		m.check(err)
		m.require(netip.MustParsePrefix(nodeLocator(n)).Contains(wire), "the ping crossed the switch addressed to %s, outside %s", wire, nodeLocator(n))
		m.wire(seen[i+1].headers)
		m.hop(m.router[n].host.Name(), "restores the address, finds "+describeDecision(m.lookup(m.router[n], taskAddr)))
	}
	m.wire(seen[len(seen)-1].headers)
	m.hop("task", "answers")
	m.line("")
}
