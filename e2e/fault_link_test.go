package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf/link"
	"github.com/safchain/ethtool"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/overlay"
)

// A fork is a router whose eastern link suffers, while a and c talk past it.
//
//	a ══ west  router  east ── b
//	1.2         south          2.2
//	              ╚══ c 3.2
//
// It has two workers, so with one queue on east, one hands its frames to the other.
type fork struct {
	*line
	t                  *testing.T
	cairn              *labtest.Cairn
	bystander, victims []*labtest.Flow
	counted            eastPort
}

func newFork(t *testing.T) *fork {
	t.Helper()
	l := labtest.New(t)
	router := l.Host("router")
	n := &fork{t: t, line: &line{l, attach(l, router, "west", "a", 1, lab.Queues(2)), router, attach(l, router, "east", "b", 2)}}
	c := attach(l, router, "south", "c", 3, lab.Queues(2))
	n.cairn = router.StartCairn(binary, threePorts+"dataplane.cpus = "+cpuList(t, 2))
	pace := labtest.Scale(10*time.Millisecond, 4*time.Millisecond) // the rings hold seconds of it
	for _, f := range families {
		options := lab.FlowOptions{Interval: pace, Ports: 8, Echo: true}
		n.bystander = append(n.bystander, n.a.Flow(c, f.addr(3, 2), options))
		n.victims = append(n.victims, n.a.Flow(n.b, f.addr(2, 2), options))
	}
	n.awaitRecovery()
	n.cairn.WatchLeaks()
	return n
}

// eastPort is a row of `cairn show interfaces`.
type eastPort struct {
	Up            bool
	Mode, Problem string
	MAC           string
	Queues, MTU   int
	Received      uint64 `json:"rx_packets"`
	Sent          uint64 `json:"tx_packets"`
	RxDropped     uint64 `json:"kernel_rx_dropped"`
	TxDropped     uint64 `json:"kernel_tx_dropped"`
}

// east also requires that no counter has gone back.
func (n *fork) east() eastPort {
	n.t.Helper()
	var ports []eastPort
	must(n.t, json.Unmarshal([]byte(n.cairn.CLI("show", "interfaces", "--json")), &ports))
	now, was := ports[1], n.counted
	if now.Received < was.Received || now.Sent < was.Sent || now.RxDropped < was.RxDropped || now.TxDropped < was.TxDropped {
		n.t.Errorf("east went from %+v to %+v", was, now)
	}
	n.counted = now
	return now
}

func (n *fork) awaitEast(what string, is func(eastPort) bool) {
	n.t.Helper()
	labtest.Eventually(n.t, "east to "+what, func() bool { return is(n.east()) })
}

// awaitDetached requires the problem to show wherever an operator may look.
func (n *fork) awaitDetached(problem string) {
	n.t.Helper()
	n.awaitEast("report that "+problem, func(p eastPort) bool {
		return strings.Contains(p.Problem, problem) && !p.Up && p.Mode == "" && p.Queues == 0
	})
	labtest.Eventually(n.t, "the log to say that "+problem, func() bool { return strings.Contains(n.cairn.Log(), problem) })
	mustMention(n.t, "the table of interfaces", n.cairn.CLI("show", "interfaces"), "detached", problem)
	equal(n.t, "east's metric", n.cairn.Metric(`cairn_interface_up{interface="east"}`), 0)
}

func (n *fork) awaitRecovery() {
	n.t.Helper()
	for _, flow := range n.victims {
		flow.Await()
	}
	n.awaitEast("be up", func(p eastPort) bool { return p.Up && p.Mode == "copy" })
}

func (n *fork) ip(args string) { n.t.Helper(); n.router.Run("ip", strings.Fields(args)...) }

func (n *fork) makeEast(opts ...lab.LinkOption) {
	n.t.Helper()
	n.Connect(n.router.End("east", on(2, 1)...), n.b.End("eth0", on(2, 2)...), opts...)
	routeAll(n.b, 2)
}

// raiseEast gives back the addresses that Linux took as the link went down.
func (n *fork) raiseEast() {
	n.t.Helper()
	n.ip("link set east up")
	for _, addr := range on(2, 1) {
		n.ip("address replace " + addr + " dev east")
	}
}

func (n *fork) finish() {
	n.t.Helper()
	for _, flow := range n.bystander {
		flow.ExpectWhole()
	}
	for _, flow := range n.victims {
		equal(n.t, "duplicates", flow.Stop().Duplicated, 0)
	}
}

func TestFaultLinkFlapsAndChangesAddress(t *testing.T) {
	t.Parallel()
	n := newFork(t)
	n.b.Sysctl("net/ipv6/conf/eth0/keep_addr_on_down", "1")
	for round := range labtest.Scale(1, 15) {
		n.ip("link set east down")
		n.awaitEast("be down", func(p eastPort) bool { return !p.Up && p.Problem == "" })
		n.raiseEast()
		n.awaitRecovery()

		must(t, n.b.SetLink("eth0", false))
		n.awaitEast("lose its carrier", func(p eastPort) bool { return !p.Up })
		must(t, n.b.SetLink("eth0", true))
		routeAll(n.b, 2)
		n.awaitRecovery()

		mac := net.HardwareAddr{2, 0, 0, 0, 0xe, byte(round)}.String()
		n.ip("link set east address " + mac)
		n.b.Run("ip", "neighbour", "flush", "all") // as it would by itself, half a minute later
		n.awaitEast("have its new MAC address", func(p eastPort) bool { return p.MAC == mac })
		n.awaitRecovery()
	}

	// The router and b trade places: the old address is forwarded, the new one is not.
	n.router.Sysctl("net/ipv4/conf/east/promote_secondaries", "1")
	n.router.AddAddrs("east", on(2, 9)...)
	must(t, n.router.DeleteAddrs("east", on(2, 1)...))
	n.b.AddAddrs("eth0", on(2, 1)...)
	for _, f := range families {
		n.b.Route(f.everywhere, f.addr(2, 9))
		n.cairn.AwaitAction(f.addr(2, 1), "forward")
		n.a.Datagram(n.b, f.addr(2, 1), 100)
		n.b.Expect(lab.Ping{To: f.addr(1, 2), TTL: 1}, lab.TimeExceeded, f.addr(2, 9))
		n.a.Reach(f.addr(2, 9))
	}
	n.awaitRecovery()
	n.finish()
}

func TestFaultLinkChangesMTU(t *testing.T) {
	t.Parallel()
	const frameHolds = 1778
	n := newFork(t)
	n.bystander = append(n.bystander, n.victims...) // no change may cost a small packet
	n.victims = nil
	for _, h := range []*labtest.Host{n.a, n.b} {
		must(t, h.SetMTU("eth0", 3000))
	}
	must(t, n.router.SetMTU("west", 3000))
	for _, mtu := range []int{1300, 1700, 3000, 9000, 1500} {
		must(t, n.router.SetMTU("east", mtu))
		n.awaitEast("have the new MTU", func(p eastPort) bool { return p.MTU == mtu })
		carried := min(mtu, frameHolds)
		for _, f := range families {
			// The second size is cut short on arrival, and the first only may be.
			for size, told := range map[int]int{carried + 1: carried, 3000: frameHolds} {
				n.a.Run("ip", "-"+f.name[3:], "route", "flush", "cache")
				reply := n.a.Expect(lab.Ping{To: f.addr(2, 2), Size: size, DF: true}, lab.TooBig, f.addr(1, 1))
				equal(t, fmt.Sprint("the MTU reported for ", size, " bytes at ", mtu), reply.MTU, told)
			}
			n.a.Expect(lab.Ping{To: f.addr(2, 2), Size: carried, DF: true}, lab.Echoed, f.addr(2, 2))
		}
		switch problem := n.east().Problem; mtu {
		case 3000:
			mustMention(t, "the problem", problem, "3000", strconv.Itoa(frameHolds), "restart")
			mustMention(t, "the log", n.cairn.Log(), problem)
			for _, f := range families {
				n.a.Run("ip", "-"+f.name[3:], "route", "flush", "cache")
				n.a.Transfer(n.b, f.addr(2, 2), 256<<10) // both ends begin with segments that are too big
			}
		case 9000:
			mustMention(t, "the problem", problem, "9000", "ip link set east mtu")
		default:
			equal(t, "the problem", problem, "")
		}
	}
	n.finish()
}

func TestFaultLinkIsDeletedAndMadeAgain(t *testing.T) {
	t.Parallel()
	n := newFork(t)
	// The kernel counts by socket, so give it something that must outlast one.
	must(t, n.b.SetMTU("eth0", 1300))
	n.awaitEast("have a frame refused", func(p eastPort) bool {
		if p.TxDropped == 0 {
			n.a.Try(lab.Ping{To: ipv4.addr(2, 2), Size: 1500})
		}
		return p.TxDropped > 0
	})
	counts := []int{4, 2, 1, 7, 3, 1} // it must end with as many sockets as it began
	for round := range labtest.Scale(3, 90) {
		queues := counts[round%len(counts)]
		n.ip("link delete east")
		if round%2 == 0 { // or else the daemon may never see it gone
			n.awaitDetached("no interface has this name")
		}
		n.makeEast(lab.Queues(queues))
		n.awaitRecovery()
		east := n.east()
		equal(t, "queues", east.Queues, queues)
		equal(t, "whether small rings are reported", strings.Contains(east.Problem, "restart"), queues > 2)
		equal(t, "queues that workers poll", strings.Count(n.cairn.CLI("show", "workers"), "east:"), queues)
		n.a.Transfer(n.b, ipv4.addr(2, 2), 64<<10)
	}
	n.finish()
}

func TestFaultLinkIsRenamedMovedOrGivenQueues(t *testing.T) {
	t.Parallel()
	n := newFork(t)
	elsewhere := n.Host("elsewhere")
	for range labtest.Scale(1, 8) {
		n.ip("link set east down")
		n.ip("link set east name other")
		n.awaitDetached("no interface has this name")
		labtest.Eventually(t, "the program to leave", func() bool { return xdpProgram(t, n.router, "other") == 0 })
		n.ip("link set other name east")
		n.raiseEast()
		n.awaitRecovery()

		n.ip("link set east netns " + elsewhere.Namespace())
		labtest.Eventually(t, "the program to leave", func() bool { return xdpProgram(t, elsewhere, "east") == 0 })
		elsewhere.Run("ip", "link", "set", "east", "netns", n.router.Namespace())
		n.raiseEast()
		n.awaitRecovery()
	}

	n.ip("link delete east")
	n.unseen(func() {
		n.makeEast(lab.Queues(2))
		setQueues(n.b, "eth0", 1, 1)
		setQueues(n.router, "east", 1, 1)
	})
	n.awaitRecovery()
	setQueues(n.router, "east", 2, 2)
	setQueues(n.b, "eth0", 2, 2)
	n.awaitEast("have two queues", func(p eastPort) bool { return p.Queues == 2 })
	n.awaitRecovery()

	// It keeps its index, so only its dead sockets tell that it has been away.
	n.unseen(func() {
		n.ip("link set east netns " + elsewhere.Namespace())
		elsewhere.Run("ip", "link", "set", "east", "netns", n.router.Namespace())
		n.raiseEast()
	})
	n.awaitRecovery()

	n.ip("link delete east")
	n.makeEast()
	n.awaitRecovery()
	n.finish()
}

// The second worker still receives from east, but must send there through the first.
func TestFaultLinkHasFewerTransmitQueues(t *testing.T) {
	t.Parallel()
	n := newFork(t)
	n.ip("link delete east")
	// Linux takes no queue away from a socket, so the link gets its name last.
	n.Connect(n.router.End("other"), n.b.End("eth0", on(2, 2)...), lab.Queues(2))
	routeAll(n.b, 2)
	setQueues(n.router, "other", 2, 1)
	n.ip("link set other down")
	n.ip("link set other name east")
	n.raiseEast()
	n.awaitRecovery()
	flow := n.a.Flow(n.b, ipv4.addr(2, 2), lab.FlowOptions{Ports: 32})
	flow.Await()
	flow.ExpectWhole()

	n.ip("link delete east") // to end with as many sockets as it began
	n.makeEast()
	n.awaitRecovery()
	n.finish()
}

// unseen makes changes while the daemon is stopped. The rings hold what comes meanwhile.
func (n *fork) unseen(change func()) {
	n.t.Helper()
	must(n.t, n.cairn.Pause())
	defer func() { must(n.t, n.cairn.Signal(syscall.SIGCONT)) }()
	change()
}

// setQueues does what `ethtool -L` does.
func setQueues(h *labtest.Host, name string, rx, tx uint32) {
	h.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		_, err = tool.SetChannels(name, ethtool.Channels{RxCount: rx, TxCount: tx})
		return err
	})
}

func TestFaultLinkCannotBeAttached(t *testing.T) {
	t.Parallel()
	n := newFork(t)
	n.ip("link delete east")
	n.makeEast(lab.Queues(65))
	n.awaitDetached("too many for the packet memory")

	n.ip("link delete east")
	var foreign link.Link
	n.unseen(func() {
		n.makeEast()
		foreign = attachPassAll(t, n.router, "east", link.XDPDriverMode)
	})
	n.awaitDetached("another XDP program")
	n.cairn.AwaitAction(ipv4.addr(2, 2), "unreachable") // so that other routes may serve
	must(t, foreign.Close())
	n.awaitRecovery()

	// With frames in its ring, a dead socket must not keep a worker awake.
	n.finish()
	n.unseen(func() {
		n.a.Try(lab.Ping{To: ipv4.addr(2, 2)})
		n.ip("link delete east")
	})
	n.awaitDetached("no interface has this name")
	awaitIdle(t, n.cairn)
}

// a ── router ── b, a tenant
func TestFaultTenantLinkIsMadeAgain(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	cairn := n.start(`
		[[ila.domain]]
		sir = "2001:db8:5::/64"
		typed = true
		locators = ["2001:db8:a:1::/64"]
		[[ila.tenant]]
		vnid = 1
		ipv4 = "198.18.2.0/24"
		interfaces = ["east"]
		system = [{ address = "198.18.2.2" }]`)
	for round := range uint64(2) {
		// Linux would answer a ping of the router's other address, had it been passed on.
		labtest.Eventually(t, "the port to be attached", func() bool { return cairn.Metric(`cairn_interface_up{interface="east"}`) == 1 })
		n.b.Reach(ipv4.addr(2, 1))
		n.b.Expect(lab.Ping{To: ipv4.addr(1, 1)}, lab.Prohibited, ipv4.addr(2, 1))
		n.b.Expect(lab.Ping{To: ipv4.addr(1, 2)}, lab.Prohibited, ipv4.addr(2, 1))
		cairn.AwaitDrops("tenant-denied", 2*round+2)

		n.router.Run("ip", "link", "delete", "east")
		labtest.Eventually(t, "the port to go", func() bool { return cairn.Metric(`cairn_interface_up{interface="east"}`) == 0 })
		n.Connect(n.router.End("east", on(2, 1)...), n.b.End("eth0", on(2, 2)...))
		routeAll(n.b, 2)
	}
}

// A Client hears of links from a watcher of its own.
//
//	user ── client ══ gateway ── outside
func TestFaultClientUplinkIsMadeAgain(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	n := overlay.New(l.Lab, binary, lab.IPv4)
	in := n.Instance()
	client := in.Client("client", overlay.Options{}, in.Gateway("gateway"))
	must(t, n.Start())
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(client.Cairn.Log())
		}
	})
	self, outside := l.Wrap(client.Host), l.Wrap(n.Outside)
	flow := outside.Flow(l.Wrap(client.User), client.Addrs[lab.IPv6], lab.FlowOptions{Interval: 10 * time.Millisecond, Echo: true})
	flow.Await()
	own := netip.MustParseAddr(client.Addr)
	router := own.Prev().String()
	for range labtest.Scale(1, 5) {
		self.Run("ip", "link", "delete", "wan0")
		own = own.Next() // as DHCP might give it
		l.Connect(n.Internet.End("client", router+"/24"), self.End("wan0", own.String()+"/24"))
		self.Route(ipv4.everywhere, router)
		flow.Await()
	}
	flow.Stop()
}

// Only a restart brings the tun device back, so the watchdog must be told.
func TestFaultTunDeviceIsDeleted(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	cairn := n.start("[eaf]\netr = '198.18.9.4'")
	status, _ := askHTTP(t, n.router, cairn.Socket, "GET", "/healthz")
	equal(t, "the status", status, http.StatusOK)
	n.router.Run("ip", "link", "delete", "cairn0")
	labtest.Eventually(t, "/healthz to fail", func() bool {
		status, body := askHTTP(t, n.router, cairn.Socket, "GET", "/healthz")
		return status == http.StatusServiceUnavailable && strings.Contains(body, "tun device")
	})
	equal(t, "cairn_healthy", cairn.Metric("cairn_healthy"), 0)
	n.a.Reach(both(2, 2)...)
	awaitIdle(t, cairn)
}
