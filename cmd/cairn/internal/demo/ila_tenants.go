package demo

import (
	"context"
	"maps"
	"net"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/tenants"
)

const tenantsMap = `
     network 1   va1 ── l1 ──┐            ┌── va2   network 1
   198.18.0.11               │            │         198.18.0.12
                          underlay ────── l2
     network 2               │            │         network 2
   198.18.0.11   va4 ── l4 ──┘            └── va3   198.18.0.12

  Each name is a network namespace. l1, l2, l4 and an idle gateway run Cairn. The
  underlay is a plain Linux router with no IPv4, which knows nothing of tenants.`

// tenantsLab is the lab that tenantsMap draws.
type tenantsLab struct {
	*stage
	network *tenants.Network
	nodes   map[int]*router
}

func ilaTenants(s *stage) {
	s.line(tenantsMap)
	t := &tenantsLab{stage: s, nodes: map[int]*router{}}
	t.build()
	t.heading("2. In network 1, 198.18.0.12 is va2")
	t.talk(tenants.VA1, tenants.VA2, tenants.VA3)
	t.heading("3. In network 2, the same address is va3")
	t.talk(tenants.VA4, tenants.VA3, tenants.VA2)
	t.heading("4. va4 tries to get into network 1")
	t.trespass(tenants.VA4, tenants.VA2)
	t.heading("5. Read the counters")
	t.accounts()
	s.line("\n  too-big is TCP finding its path MTU, since the IPv6 header is 20 bytes longer.")
	s.line("  The ICMP errors that answer drops are counted as transmitted.")
	s.line("")
}

func (t *tenantsLab) build() {
	t.heading("1. Start the nodes")
	plan := tenants.Plan{Residents: []tenants.Resident{tenants.VA1, tenants.VA2, tenants.VA3, tenants.VA4}}
	network, err := plan.Build(t.lab)
	t.check(err)
	t.network = network
	for _, node := range slices.Sorted(maps.Keys(network.Nodes)) {
		t.nodes[node] = t.cairn(network.Nodes[node], plan.Config(node))
	}
	t.suggest(network.Hosts[tenants.VA1], "ping "+tenants.VA2.IPv4)
	t.suggest(network.Hosts[tenants.VA4], "traceroute -n "+tenants.VA3.IPv4)
	t.suggest(network.Underlay, "tcpdump -ni l2")
	t.suggestAsking(t.nodes[2], "lookup "+tenants.SIRAddress(1, tenants.VA2.IPv4))
	t.suggestAsking(t.nodes[4], "show drops")
}

// overhear returns how many echo requests reach a tenant system while do runs.
func (t *tenantsLab) overhear(r tenants.Resident, do func()) (requests int) {
	tap, err := t.network.Hosts[r].Tap("eth0")
	t.check(err)
	defer func() { _ = tap.Close() }()
	do()
	frames, err := tap.Frames()
	t.check(err)
	for _, frame := range frames {
		if !frame.Outgoing && decode(frame.Bytes, layers.LayerTypeEthernet).kind == echoRequest {
			requests++
		}
	}
	return requests
}

// talk follows a ping to a tenant system, whose twin has the same address.
func (t *tenantsLab) talk(from, to, twin tenants.Resident) {
	sender, receiver := t.network.Hosts[from], t.network.Hosts[to]
	near, far := t.nodes[from.Node], t.nodes[to.Node]
	var seen []sighting
	strays := t.overhear(twin, func() {
		seen, _ = t.follow(sender, to.IPv4, lookout{sender, "eth0"}, lookout{t.network.Underlay, far.host.Name()}, lookout{receiver, "eth0"})
	})
	t.hop(from.Name, "sends a ping")
	t.wire(seen[0].headers)
	t.hop(near.host.Name(), "turns it into IPv6, and finds "+describeDecision(t.lookup(near, tenants.SIRAddress(to.VNID, to.IPv4))))
	t.wire(seen[1].headers)
	t.hop(far.host.Name(), "reads the network from the identifier, and turns it back")
	t.wire(seen[2].headers)
	t.hop(to.Name, "answers")
	t.line("")
	t.require(seen[2].inner == seen[0].inner, "the ping left as %s and arrived as %s", seen[0].inner, seen[2].inner)
	t.require(strays == 0, "%s got the ping too", twin.Name)
	t.passed("%s got the ping as it was sent, and %s saw nothing of it", to.Name, twin.Name)
	t.transfer(sender, receiver, to.IPv4)
}

// trespass has a tenant system write another network's addresses in IPv6 itself.
func (t *tenantsLab) trespass(from, to tenants.Resident) {
	sender, target := t.network.Hosts[from], tenants.SIRAddress(to.VNID, to.IPv4)
	stolen := tenants.SIRAddress(to.VNID, from.IPv4)
	t.check(sender.AddAddrs("lo", stolen+"/128"))
	located := net.ParseIP(target)
	_, locator, err := net.ParseCIDR(tenants.Locator(to.Node))
	t.check(err)
	copy(located[:8], locator.IP)

	strays := t.overhear(to, func() {
		t.refused(from, "to "+to.Name+"'s SIR address", lab.Ping{From: from.IPv6, To: target}, "tenant-denied")
		t.refused(from, "to "+to.Name+"'s locator address", lab.Ping{From: from.IPv6, To: located.String()}, "tenant-denied")
		t.refused(from, "as if from network 1", lab.Ping{From: stolen, To: target}, "tenant-spoofed")
	})
	t.require(strays == 0, "%d of the pings reached %s", strays, to.Name)
	t.passed("none of them reached %s", to.Name)
}

// refused sends a ping that the sender's node must drop for the given reason.
func (t *tenantsLab) refused(from tenants.Resident, what string, p lab.Ping, reason string) {
	node := t.nodes[from.Node]
	count := func() uint64 {
		drops, err := node.Drops()
		t.check(err)
		return drops[reason]
	}
	before := count()
	ctx, cancel := context.WithCancel(t.ctx)
	defer cancel()
	// The counter is the verdict, since a refusal may be silent.
	go func() { _, _ = t.network.Hosts[from].Ping(ctx, p) }()
	t.await(node.host.Name()+" to refuse a ping "+what, func() bool { return count() > before })
	t.passed("%s drops a ping %s, and counts %s", node.host.Name(), what, reason)
	t.wire([]string{"IPv6 " + p.From + " → " + p.To})
}
