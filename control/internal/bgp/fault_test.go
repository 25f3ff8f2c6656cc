package bgp

import (
	"encoding/gob"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

// script has the test play a peer, in place of BIRD.
func (p *peer) script(capabilities ...byte) *labtest.BGPScript {
	p.rig.t.Helper()
	return p.host.PeerBGP(p.Address.String(), p.speaker, p.ASN, capabilities...)
}

func (r *rig) addScripted(kind config.NeighborKind, asn uint32) *peer {
	p := r.addPeer(kind, asn)
	p.Passive = true
	return p
}

func (p *peer) route(prefix string, attributes ...byte) []byte {
	return labtest.BGPRoutes(nil, append(labtest.BGPPath(p.ASN, p.Address), attributes...), labtest.BGPPrefixes(prefixes(prefix)...))
}

func (p *peer) isAtFault(reason wire.FaultReason, times uint64) {
	p.rig.t.Helper()
	labtest.Eventually(p.rig.t, fmt.Sprint(times, " faults of ", reason), func() bool {
		return p.rig.Faults(p.Address)[string(reason)] == times
	})
}

var (
	// gracefulRestart asks for IPv4 routes to be kept for an hour.
	gracefulRestart = []byte{64, 6, 0x0e, 0x10, 0, 1, 1, 0x80}
	endOfRIB        = labtest.BGPRoutes(nil, nil, nil)
)

func TestBadAttributesCostOnlyTheirRoutes(t *testing.T) {
	inRig(t, func(r *rig) {
		p := r.addScripted(config.KindTransit, 64501)
		r.start()
		s := p.script(gracefulRestart...)
		s.Send(p.route("192.0.2.0/25"), p.route("192.0.2.128/25"), p.route("198.51.100.0/24"))
		// The screen finds the one, and GoBGP the other.
		const rounds = logBurst
		for range rounds {
			s.Send(p.route("192.0.2.0/25", 0xc0, 8, 200), p.route("192.0.2.128/25", 0xc0, 8, 1, 0))
		}
		p.isAtFault(wire.BadAttribute, 2*rounds)
		r.learns("198.51.100.0/24 transit 198.18.1.2")
		labtest.Eventually(t, "the log to be spared", func() bool {
			logged := r.logs.FilterMessageSnippet("bad attribute").Len()
			return logged == logBurst && r.Unlogged() == 2*rounds-logBurst
		})

		// A session that we end is no restart.
		s.Send(labtest.BGPMessage(99))
		s.ExpectNotification(1, 3)
		r.learns()
	})
}

func TestNextHopLimit(t *testing.T) {
	inRig(t, func(r *rig) {
		r.limits.NextHops = 3
		p := r.addScripted(config.KindTransit, 64501)
		r.start()
		s := p.script()
		announce := func(prefix, nextHop byte) {
			s.Send(labtest.BGPRoutes(nil, labtest.BGPPath(p.ASN, netip.AddrFrom4([4]byte{198, 18, 1, nextHop})), []byte{32, 192, 0, 2, prefix}))
		}
		// Only those in use count.
		for nextHop := range byte(20) {
			announce(1, 10+nextHop)
		}
		announce(2, 2)
		announce(3, 3)
		announce(4, 3)
		r.learns("192.0.2.1/32 transit 198.18.1.29", "192.0.2.2/32 transit 198.18.1.2", "192.0.2.3/32 transit 198.18.1.3", "192.0.2.4/32 transit 198.18.1.3")
		announce(4, 4)
		s.ExpectNotification(6, 8)
		p.isAtFault(wire.TooManyNextHops, 1)
		r.learns()
	})
}

func TestSlowReaderIsCutOff(t *testing.T) {
	inRig(t, func(r *rig) {
		r.limits.Unsent = 100
		source, slow := r.addScripted(config.KindTransit, 64501), r.addScripted(config.KindRelay, ownASN)
		slow.GracefulRestart = new(false)
		r.self.Sysctl("net/ipv4/tcp_wmem", "4096 4096 4096")
		slow.host.Sysctl("net/ipv4/tcp_rmem", "4096 4096 4096")
		r.start()
		from, to := source.script(), slow.script()
		r.sees(source, slow)
		for i := range 4 * r.limits.Unsent {
			from.Send(source.route(fmt.Sprintf("198.19.%d.%d/32", i>>8, i&0xff), labtest.BGPAttribute(0xc0, 99, make([]byte, 3000)...)...))
		}
		labtest.Eventually(t, "the slow reader to be held", func() bool {
			if to.SetReadDeadline(time.Now().Add(time.Second)) == nil {
				_, _ = to.Read(make([]byte, 4096)) // the connection is to close
			}
			return slow.status().State == "held"
		})
		slow.isAtFault(wire.TooMuchUnread, 1)
		r.sees(source)
	})
}

// A Client has moved from a Server that died, and so looks as if it were restarting.
func TestRestartingServerYieldsToALiveOne(t *testing.T) {
	inRig(t, func(r *rig) {
		const moved, stayed, shared = "203.0.113.16/28", "203.0.113.32/28", "203.0.113.48/28"
		old, next := r.addScripted(config.KindServer, 64501), r.addScripted(config.KindServer, 64502)
		r.start()
		dying, living := old.script(gracefulRestart...), next.script(gracefulRestart...)
		dying.Send(old.route(moved), old.route(stayed), old.route(shared), endOfRIB)
		living.Send(next.route(shared), endOfRIB)
		const first, second, both = " server 198.18.1.2", " server 198.18.2.2", " server 198.18.1.2 198.18.2.2"
		r.learns(moved+first, stayed+first, shared+both)
		r.must(dying.Close())
		r.learns(moved+first, stayed+first, shared+second)
		living.Send(next.route(moved))
		r.learns(moved+second, stayed+first, shared+second)

		// A connection that comes to nothing is not the end of the restart.
		r.must(old.host.DialBGP(old.Address.String(), old.speaker).Close())
		old.script(gracefulRestart...).Send(old.route(stayed), old.route(shared), endOfRIB)
		r.learns(moved+second, stayed+first, shared+both)
		r.withdrew()
	})
}

func TestRestartTimeOutlastsFailedConnections(t *testing.T) {
	inRig(t, func(r *rig) {
		p := r.addScripted(config.KindTransit, 64501)
		r.start()
		s := p.script(slices.Concat(gracefulRestart[:2], []byte{0, 8}, gracefulRestart[4:])...)
		s.Send(p.route("192.0.2.0/24"), endOfRIB)
		r.learns("192.0.2.0/24 transit 198.18.1.2")
		r.must(s.Close())
		r.must(p.host.DialBGP(p.Address.String(), p.speaker).Close())
		r.learns()
	})
}

func TestHoldsGrowAndAreForgotten(t *testing.T) {
	b := blameList{firstHold: defaultLimits.firstHold, records: map[netip.Addr]record{}}
	bad, unlucky, now := netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.3"), time.Now()
	var holds []time.Duration
	for range 9 {
		hold := b.blame(bad, now)
		if listed := b.holds(now); (len(listed) == 1 && listed[0].Neighbor == bad && listed[0].For == hold) != (hold > 0) {
			t.Errorf("with a hold of %v, the next child is told %v", hold, listed)
		}
		holds, now = append(holds, hold), now.Add(hold+time.Minute)
	}
	if got, want := fmt.Sprint(holds), "[0s 30s 1m0s 2m0s 4m0s 8m0s 16m0s 30m0s 30m0s]"; got != want || len(b.holds(now)) > 0 {
		t.Errorf("held for %s, want %s; still held: %v", got, want, b.holds(now))
	}
	for range 3 {
		if now = now.Add(forgiveAfter + time.Second); b.blame(unlucky, now) != 0 {
			t.Error("rare crashes add up")
		}
	}
}

// stuckEnv has the child play one whose loop is stuck in a neighbour's turn.
// Package speaker tests that a real one says the same.
const stuckEnv = "CAIRN_TEST_STUCK_ON"

func playStuck(neighbor string) {
	control := os.NewFile(wire.ControlFD, "parent")
	wire.Slate{File: os.NewFile(wire.SlateFD, "slate")}.Set(wire.InTurn, netip.MustParseAddr(neighbor))
	var first wire.Request
	err := gob.NewDecoder(control).Decode(&first)
	messages := gob.NewEncoder(control)
	for m := (wire.Message{Reply: &wire.Reply{ID: first.ID}}); err == nil; m = (wire.Message{Beat: &wire.Beat{Stalled: true}}) {
		err = messages.Encode(m)
		time.Sleep(wire.BeatInterval)
	}
}

// replaceChild ends the child in some way, and waits for the next.
func (r *rig) replaceChild(end func(*child)) {
	r.t.Helper()
	before := r.Restarts()
	end(r.child.Load())
	labtest.Eventually(r.t, "another child", func() bool { return r.Restarts() > before })
}

func TestParentsOwnKillIsNobodysFault(t *testing.T) {
	inRig(t, func(r *rig) {
		p := r.addScripted(config.KindTransit, 64501)
		r.must(os.Setenv(stuckEnv, p.Address.String()))
		r.start()
		r.replaceChild(func(c *child) { c.kill(wire.ErrCorrupt) })
		if faults := r.Faults(p.Address); len(faults) > 0 {
			t.Errorf("the neighbour is charged with %v", faults)
		}
		r.replaceChild(func(c *child) { r.must(c.cmd.Process.Kill()) })
		p.isAtFault(wire.Crash, 1)
	})
}

func TestChangedNeighborIsNotHeldByTheNextChild(t *testing.T) {
	inRig(t, func(r *rig) {
		r.limits.firstHold = maxHold
		changed, same := r.addScripted(config.KindTransit, 64501), r.addScripted(config.KindTransit, 64502)
		r.start()
		for _, p := range slices.Repeat(r.peers, 2) {
			r.blamed.blame(p.Address, time.Now())
		}
		changed.MaxPrefixes++
		r.must(r.Reconfigure(r.configured()))
		r.replaceChild(func(c *child) { r.must(c.cmd.Process.Kill()) })
		if a, b := changed.status().State, same.status().State; a == "held" || b != "held" {
			t.Errorf("the changed neighbour is %s, and the other %s", a, b)
		}
	})
}

func TestStuckChildIsReplaced(t *testing.T) {
	inRig(t, func(r *rig) {
		p := r.addPeer(config.KindTransit, 64501)
		p.announce("198.51.100.0/24")
		r.limits.firstHold = time.Second
		r.must(os.Setenv(stuckEnv, p.Address.String()))
		r.start()
		ageStall := func(c *child) { c.stalled.Add(beats(r.limits.stall)) }
		r.replaceChild(ageStall)
		r.must(os.Unsetenv(stuckEnv))
		r.replaceChild(ageStall)
		p.isAtFault(wire.Crash, 2)
		if log := fmt.Sprint(r.logs.All()); !strings.Contains(log, "no progress for 30s") {
			t.Errorf("the log has %s", log)
		}
		r.learns("198.51.100.0/24 transit 198.18.1.2") // once its hold is over
	})
}

// What does not come before End-of-RIB, a Relay drops.
func TestNewChildAnnouncesAllBeforeEndOfRIB(t *testing.T) {
	inRig(t, func(r *rig) {
		const clients = 10_000
		r.settings.Role = config.RoleServer
		relay := r.addScripted(config.KindRelay, 64501)
		r.start()
		r.must(r.childProcess().Signal(syscall.SIGSTOP))
		for i := range clients {
			r.Announce(netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 19, byte(i >> 8), byte(i)}), 32))
		}
		r.must(r.childProcess().Kill())
		restarted := []byte{64, 2, 0x80, 60} // so that it is not waited for
		s, heard := relay.script(restarted...), 0
		for {
			var update bgp.BGPUpdate
			r.must(update.DecodeFromBytes(s.Await(labtest.BGPUpdate)))
			if _, family := update.IsEndOfRib(); family == bgp.RF_IPv4_UC {
				break
			}
			heard += len(update.NLRI)
		}
		if heard != clients {
			t.Errorf("End-of-RIB came after %d of %d prefixes", heard, clients)
		}
	})
}

func TestSessionsOutlastTheChildUntilRestartTime(t *testing.T) {
	inRig(t, func(r *rig) {
		r.settings.BGP.RestartTime = config.Duration(8 * time.Second)
		back, gone := r.addScripted(config.KindTransit, 64501), r.addScripted(config.KindTransit, 64502)
		r.start()
		back.script()
		gone.script()
		r.sees(back, gone)
		r.must(r.childProcess().Kill())
		killed := time.Now()
		labtest.Eventually(t, "a new child", func() bool { return r.Restarts() == 1 })
		back.script()
		r.sees(back)
		if waited := time.Since(killed); waited < time.Duration(r.settings.BGP.RestartTime) {
			t.Errorf("the absent neighbour was given up after %v", waited)
		}
	})
}
