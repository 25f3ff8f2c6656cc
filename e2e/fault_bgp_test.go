package e2e

import (
	"encoding/json"
	"fmt"
	"syscall"
	"testing"
	"time"

	"cairn/internal/api"
	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// Transits are the peers of a router, on subnet 3. Host n of it is in
// AS 64500+n. The first, BIRD, announces subnet 9 and holds 9.1.
//
//	a ── router ── switch ─┬─ good 3.2
//	1.2    3.1             └─ the others, from 3.3
type transits struct {
	t     *testing.T
	a     *labtest.Host
	peers map[int]*labtest.Host
	cairn *labtest.Cairn
	flows []*labtest.Flow
}

// thereAndBack is slow, since a session takes seconds to return.
var thereAndBack = lab.FlowOptions{Echo: true, Interval: labtest.Scale(25*time.Millisecond, 2*time.Millisecond)}

// newTransits returns with traffic flowing to 9.1.
func newTransits(t *testing.T, others int) *transits {
	l := labtest.New(t)
	router := l.Host("router")
	p := &transits{t: t, a: attach(l, router, "edge", "a", 1), peers: map[int]*labtest.Host{}}
	ends := []lab.End{router.End("core", on(3, 1)...)}
	config := "[dataplane]\ninterfaces = ['edge', 'core']\n[bgp]\nasn = 64500\nrouter_id = '198.18.3.1'\n"
	for n := 2; n <= 2+others; n++ {
		p.peers[n] = l.Host(fmt.Sprint("peer", n))
		ends = append(ends, p.peers[n].End("core", on(3, n)...))
		config += fmt.Sprintf("[[bgp.neighbor]]\naddress = %q\nasn = %d\npassive = true\n", ipv4.addr(3, n), 64500+n)
	}
	l.Bridge("switch", ends)
	p.cairn = router.StartCairn(binary, config)
	p.announceNine(2)
	for _, addr := range both(9, 1) {
		p.cairn.AwaitAction(addr, "forward")
		p.a.Reach(addr)
		p.flows = append(p.flows, p.a.Flow(p.peers[2], addr, thereAndBack))
	}
	p.cairn.WatchLeaks()
	return p
}

func (p *transits) announceNine(n int) {
	hold(p.peers[n], 9, 1)
	routeAll(p.peers[n], 3)
	p.peers[n].BIRD(birdSpeaker(n, 9))
}

func (p *transits) expectWhole() {
	p.t.Helper()
	for _, flow := range p.flows {
		flow.ExpectWhole()
	}
}

func (p *transits) session(n int) api.Session {
	p.t.Helper()
	var sessions []api.Session
	must(p.t, json.Unmarshal([]byte(p.cairn.CLI("show", "bgp", "--json")), &sessions))
	return sessions[n-2]
}

const speakerRestarts = "cairn_bgp_speaker_restarts_total"

// endSpeaker signals a daemon's BGP child, and waits for the next to answer.
func endSpeaker(t *testing.T, daemon *lab.Cairn, signal syscall.Signal) {
	t.Helper()
	before, err := daemon.Metrics()
	must(t, err)
	signalSpeaker(t, daemon, signal)
	awaitRestarts(t, daemon, before[speakerRestarts]+1)
}

func awaitRestarts(t *testing.T, daemon *lab.Cairn, n float64) {
	t.Helper()
	awaitSpeaker(t, daemon, "a new BGP child", func(m lab.Metrics) bool { return m[speakerRestarts] >= n })
}

func signalSpeaker(t *testing.T, daemon *lab.Cairn, signal syscall.Signal) {
	t.Helper()
	child := childOf(t, daemon.PID())
	if child == 0 {
		t.Fatal("the daemon has no BGP child")
	}
	must(t, syscall.Kill(child, signal))
}

func awaitSpeaker(t *testing.T, daemon *lab.Cairn, what string, done func(lab.Metrics) bool) {
	t.Helper()
	labtest.Eventually(t, what, func() bool {
		m, err := daemon.Metrics()
		must(t, err)
		return m["cairn_bgp_speaker_up"] == 1 && done(m)
	})
}

// awaitRelearned waits until the daemon's one session is up, and so many routes heard.
func awaitRelearned(t *testing.T, daemon *lab.Cairn, routes float64) {
	t.Helper()
	sum := func(m lab.Metrics) (total float64) {
		for _, value := range m {
			total += value
		}
		return total
	}
	awaitSpeaker(t, daemon, fmt.Sprint("a session with ", routes, " routes"), func(m lab.Metrics) bool {
		return sum(m.Of("cairn_bgp_session_up")) == 1 && sum(m.Of("cairn_bgp_session_accepted_prefixes")) == routes
	})
}

func TestFaultBGPChildIsKilledOrStopped(t *testing.T) {
	t.Parallel()
	p := newTransits(t, 0)
	for range labtest.Scale(1, 2) {
		for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
			endSpeaker(t, p.cairn.Cairn, signal)
			awaitRelearned(t, p.cairn.Cairn, 2)
		}
	}
	p.expectWhole()
	mustMention(t, "the log", p.cairn.Log(), "signal: killed", "no heartbeat for 5s")
}
