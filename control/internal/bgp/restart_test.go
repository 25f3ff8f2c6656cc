package bgp

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

func (r *rig) childProcess() *os.Process { return r.child.Load().cmd.Process }

func TestChildRestartKeepsRoutesAtNeighbors(t *testing.T) {
	inRig(t, func(r *rig) {
		// The quick peer is done before the slow one connects.
		quick, slow := r.addPeer(config.KindServer, 64501).dials(), r.addPeer(config.KindTransit, 64502).dials()
		slow.options += "connect delay time 4; debug { routes };"
		quick.announce("203.0.113.16/28", "203.0.113.32/28")
		slow.announce("198.51.100.0/24")
		r.start()
		quick.hears(quick.via("0.0.0.0/0", "::/0")...) // left idle, BIRD sits on its End-of-RIB
		slow.hears(slow.via(announced...)...)
		r.syncs(1)
		if caps := slow.bird.Birdc("show protocols all cairn"); !strings.Contains(caps, "AF preserved: ipv4 ipv6") {
			t.Errorf("the slow peer was not told that forwarding went on:\n%s", caps)
		}

		r.must(r.childProcess().Signal(syscall.SIGSTOP))
		quick.announce("203.0.113.16/28")
		r.must(r.childProcess().Kill())
		r.syncs(1, 2)
		r.learns("203.0.113.16/28 server 198.18.1.2", "198.51.100.0/24 transit 198.18.2.2")
		r.withdrew("203.0.113.32/28")
		if n := r.Restarts(); n != 1 {
			t.Errorf("%d restarts, want 1", n)
		}

		// The same holds when the daemon restarts. The VP that it adds shows
		// when the neighbour has heard it out.
		r.must(r.Close())
		r.settings.VPs = append(r.settings.VPs, prefixes("198.19.8.0/24")...)
		r.start()
		slow.hears(slow.via(append(announced, "198.19.8.0/24")...)...)
		if log := slow.bird.Log(); !strings.Contains(log, "> added") || strings.Contains(log, "> removed") {
			t.Errorf("the transit peer should have added routes and removed none:\n%s", log)
		}
	})
}

func TestNeighborRestart(t *testing.T) {
	inRig(t, func(r *rig) {
		graceful, abrupt := r.addPeer(config.KindServer, 64501), r.addPeer(config.KindTransit, 64502)
		graceful.only4, abrupt.GracefulRestart = true, new(false)
		graceful.announce("203.0.113.16/28", "203.0.113.32/28")
		abrupt.announce("198.51.100.0/24")
		r.start()
		r.syncs(1)

		for _, p := range r.peers {
			r.must(p.bird.Signal(syscall.SIGKILL))
			p.failsWith("-")
		}
		r.learns("203.0.113.16/28 server 198.18.1.2", "203.0.113.32/28 server 198.18.1.2")
		graceful.bird = nil
		graceful.announce("203.0.113.16/28")
		r.learns("203.0.113.16/28 server 198.18.1.2")
		r.withdrew("198.51.100.0/24", "203.0.113.32/28")
	})
}

func TestHungChildIsReplaced(t *testing.T) {
	inRig(t, func(r *rig) {
		r.start()
		r.syncs(1)
		labtest.Eventually(t, "a heartbeat, which ends the time allowed for loading", func() bool { return r.child.Load().silent.Load() >= 0 })
		hung := r.childProcess()
		r.must(hung.Signal(syscall.SIGSTOP))

		// The change outlasts the child that never took it.
		p := r.addPeer(config.KindTransit, 64501)
		p.announce("198.51.100.0/24")
		r.must(r.Reconfigure(r.configured()))
		r.learns("198.51.100.0/24 transit 198.18.1.2")
		if err := hung.Signal(syscall.Signal(0)); !errors.Is(err, os.ErrProcessDone) {
			t.Errorf("the hung child is still there: %v", err)
		}
	})
}

func TestSyncedByTimer(t *testing.T) {
	inRig(t, func(r *rig) {
		r.addPeer(config.KindTransit, 64501) // never runs BIRD
		present := r.addPeer(config.KindTransit, 64502)
		present.announce()
		r.settings.BGP.RestartTime = config.Duration(6 * time.Second)
		r.start()
		present.hears(present.via(announced...)...)
		r.syncs(1)
	})
}

func TestTwoRestartingRelaysDoNotWaitForEachOther(t *testing.T) {
	inRig(t, func(r *rig) {
		r.self.AddAddrs("lo", "192.0.2.1/32", "192.0.2.2/32")
		twin := &rig{t: t, settings: r.settings, limits: r.limits}
		addrs := []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")}
		for i, relay := range []*rig{r, twin} {
			relay.settings.BGP.RouterID, relay.settings.BGP.Listen = addrs[i], addrs[i:i+1]
			relay.settings.BGP.Neighbors = []config.Neighbor{{
				Address: addrs[1-i], LocalAddress: addrs[i], ASN: ownASN, Kind: config.KindRelay, Port: 179, Passive: i == 0,
			}}
		}
		r.addPeer(config.KindTransit, 64501).announce("198.51.100.0/24")
		r.start()
		twin.start()
		r.syncs(1)
		twin.syncs(1)
		twin.learns("198.51.100.0/24 relay 192.0.2.1")
	})
}

func TestChildProcess(t *testing.T) {
	inRig(t, func(r *rig) {
		var cpus unix.CPUSet
		r.must(unix.SchedGetaffinity(0, &cpus))
		cpu := 0
		for !cpus.IsSet(cpu) {
			cpu++
		}
		r.settings.CPUs = []int{cpu}
		p := r.addPeer(config.KindTransit, 64501)
		p.announce()
		r.start()
		child := r.childProcess()
		if r.must(unix.SchedGetaffinity(child.Pid, &cpus)); cpus.Count() != 1 || !cpus.IsSet(cpu) {
			t.Errorf("the child may run on %d CPUs, want only CPU %d", cpus.Count(), cpu)
		}

		r.must(child.Signal(syscall.SIGINT))
		r.must(child.Signal(syscall.SIGHUP))
		r.syncs(1)

		r.must(r.Close())
		if _, open := <-r.Events(); open || !errors.Is(child.Signal(syscall.Signal(0)), os.ErrProcessDone) {
			t.Error("Close left the events open or the child running")
		}
	})
}

func TestStartErrors(t *testing.T) {
	inRig(t, func(r *rig) {
		taken, err := net.Listen("tcp4", ":179")
		r.must(err)
		defer taken.Close()
		for want, change := range map[string]func(*Settings){
			"port 179 is in use":        func(*Settings) {},
			"address that this host":    func(s *Settings) { s.BGP.Listen = []netip.Addr{netip.MustParseAddr("192.0.2.9")} },
			"cannot run on CPUs [1023]": func(s *Settings) { s.CPUs = []int{1023} },
		} {
			s := r.configured()
			change(&s)
			if _, err := Start(s, zap.NewNop()); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want an error with %q", err, want)
			}
		}
	})
}

func TestNeighborReturnsWithFewerFamilies(t *testing.T) {
	inRig(t, func(r *rig) {
		fewer, none := r.addPeer(config.KindTransit, 64501).dials(), r.addPeer(config.KindTransit, 64502).dials()
		fewer.announce("192.0.2.0/26", "192.0.2.64/26", "2001:db8:1::/48")
		none.announce("198.51.100.0/25", "198.51.100.128/25")
		r.start()
		r.syncs(1)
		for _, p := range r.peers {
			r.must(p.bird.Signal(syscall.SIGKILL))
			p.failsWith("-")
			p.bird = nil
		}
		r.withdrew()
		fewer.only4 = true
		fewer.announce("192.0.2.0/26")
		none.options += "graceful restart off;"
		none.announce("198.51.100.0/25")
		r.learns("192.0.2.0/26 transit 198.18.1.2", "198.51.100.0/25 transit 198.18.2.2")

		r.must(none.bird.Signal(syscall.SIGKILL))
		r.learns("192.0.2.0/26 transit 198.18.1.2")
	})
}

func TestLostFamilyGoesBeforeEndOfRIB(t *testing.T) {
	inRig(t, func(r *rig) {
		p := r.addScripted(config.KindTransit, 64501)
		r.start()
		onlyIPv6 := []byte{64, 6, 0x0e, 0x10, 0, 2, 1, 0x80}
		s := p.script(64, 10, 0x0e, 0x10, 0, 1, 1, 0x80, 0, 2, 1, 0x80)
		reach := slices.Concat([]byte{0, 2, 1, 16}, netip.MustParseAddr("2001:db8:f:1::2").AsSlice(), []byte{0}, labtest.BGPPrefixes(prefixes("2001:db8:1::/48")...))
		s.Send(p.route("192.0.2.0/24"), labtest.BGPRoutes(nil, append(labtest.BGPPath(p.ASN, p.Address), labtest.BGPAttribute(0x80, 14, reach...)...), nil))
		const kept = "2001:db8:1::/48 transit 2001:db8:f:1::2"
		r.learns("192.0.2.0/24 transit 198.18.1.2", kept)
		r.must(s.Close())
		s = p.script(onlyIPv6...)
		s.Send(p.route("198.51.100.0/24"))
		r.learns("198.51.100.0/24 transit 198.18.1.2", kept)
		s.Send(labtest.BGPRoutes(nil, labtest.BGPAttribute(0x80, 15, 0, 2, 1), nil))
		r.learns("198.51.100.0/24 transit 198.18.1.2")
	})
}
