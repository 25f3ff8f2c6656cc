package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

func (p *transits) faults(n int, reason string) float64 {
	return p.cairn.Metrics()[fmt.Sprintf(`cairn_bgp_session_faults_total{asn="%d",kind="transit",neighbor=%q,reason=%q}`, 64500+n, ipv4.addr(3, n), reason)]
}

func (p *transits) script(n int) *labtest.BGPScript {
	return p.peers[n].PeerBGP(ipv4.addr(3, n), ipv4.addr(3, 1), uint32(64500+n))
}

// scriptedRoute is host n's announcement of a documentation prefix.
func scriptedRoute(n int, attributes ...byte) []byte {
	path := labtest.BGPPath(uint32(64500+n), netip.MustParseAddr(ipv4.addr(3, n)))
	return labtest.BGPRoutes(nil, append(attributes, path...), labtest.BGPPrefixes(netip.MustParsePrefix("198.51.100.0/24")))
}

// Unscreened, each of these messages panics GoBGP.
func TestFaultBGPMalformedMessages(t *testing.T) {
	t.Parallel()
	attacks := []struct {
		message       []byte
		code, subcode byte
		reason        string
	}{
		{labtest.BGPMessage(9), 1, 3, "unknown type 9"},
		{labtest.BGPGreeting(64504, netip.MustParseAddr("192.0.2.4")), 5, 3, "out of turn"},
		{scriptedRoute(5, labtest.BGPAttribute(0x80, 14, 0, 2, 1)...), 3, 9, "attribute 14"},
	}
	p := newTransits(t, len(attacks))
	since := p.session(2).Since
	rounds := labtest.Scale(1, 3)
	for range rounds {
		for i, attack := range attacks {
			script := p.script(3 + i)
			script.Send(scriptedRoute(3 + i))
			p.cairn.AwaitAction("198.51.100.1", "forward")
			script.Send(attack.message)
			script.ExpectNotification(attack.code, attack.subcode)
			p.cairn.AwaitAction("198.51.100.1", "unreachable")
		}
	}
	for i, attack := range attacks {
		labtest.Eventually(t, "the faults to be counted and logged", func() bool {
			return p.faults(3+i, "bad-message") == float64(rounds) && strings.Contains(p.cairn.Log(), attack.reason)
		})
		mustMention(t, "show bgp", p.session(3+i).LastError, attack.reason)
	}
	if good := p.session(2); good.State != "established" || !good.Since.Equal(since) {
		t.Errorf("the good peer's session began at %v, and is now %+v", since, good)
	}
	equal(t, "restarts", p.cairn.Metric(speakerRestarts), 0)
	p.expectWhole()
}

// No message is known that gets past the screen and crashes the child, so the
// test kills it while it works on one.
func TestFaultBGPPeerThatCrashesTheChildIsHeld(t *testing.T) {
	t.Parallel()
	p := newTransits(t, 1)
	flood := slices.Repeat(scriptedRoute(3), 2000)
	for crashes := range 2 {
		script := p.script(3)
		labtest.Eventually(t, "the child to be stopped in the bad peer's turn", func() bool {
			script.Send(flood)
			return stopInTurnOf(t, p.cairn.Cairn, ipv4.addr(3, 3))
		})
		signalSpeaker(t, p.cairn.Cairn, syscall.SIGKILL)
		awaitRestarts(t, p.cairn.Cairn, float64(crashes+1))
	}
	bad := p.session(3)
	equal(t, "the bad peer's state", bad.State, "held")
	mustMention(t, "show bgp", bad.LastError, "held for 30s", "failed 2 times")
	if p.peers[3].TryBGP(ipv4.addr(3, 3), ipv4.addr(3, 1)) != nil {
		t.Error("the bad peer was let in")
	}
	awaitRelearned(t, p.cairn.Cairn, 2)
	equal(t, "crashes by the bad peer", p.faults(3, "crash"), 2)
	equal(t, "crashes by the good peer", p.faults(2, "crash"), 0)
	mustMention(t, "the log", p.cairn.Log(), `"neighbor": "198.18.3.3", "held_for": "30s"`)
	p.expectWhole()
}

// stopInTurnOf leaves the BGP child stopped if it finds it busy with the neighbour.
func stopInTurnOf(t *testing.T, daemon *lab.Cairn, neighbor string) bool {
	t.Helper()
	proc := fmt.Sprint("/proc/", childOf(t, daemon.PID()))
	busy := func() bool {
		slate, err := os.ReadFile(proc + "/fd/5")
		must(t, err)
		return strings.TrimRight(string(slate), "\x00") == neighbor // and no other
	}
	for range 1000 {
		if busy() {
			signalSpeaker(t, daemon, syscall.SIGSTOP)
			labtest.Eventually(t, "every thread to stop", func() bool {
				threads, err := filepath.Glob(proc + "/task/*/status")
				must(t, err)
				return !slices.ContainsFunc(threads, func(name string) bool {
					status, _ := os.ReadFile(name) // the thread may have ended
					return !strings.Contains(string(status), "(stopped)")
				})
			})
			if busy() {
				return true
			}
			signalSpeaker(t, daemon, syscall.SIGCONT)
		}
	}
	return false
}
