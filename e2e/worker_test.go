package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// a ══(several queues)══ router ══(several queues)══ b
//
// A veth sender picks its queue by flow, so 64 flows each way use them all.
func TestEveryQueueIsServed(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ west, east, workers int }{{4, 4, 1}, {4, 4, 2}, {4, 1, 2}, {2, 3, 2}, {1, 1, 2}} {
		t.Run(fmt.Sprintf("%d and %d queues, %d workers", c.west, c.east, c.workers), func(t *testing.T) {
			t.Parallel()
			l := labtest.New(t)
			router := l.Host("router")
			a := attach(l, router, "west", "a", 1, lab.Queues(c.west))
			b := attach(l, router, "east", "b", 2, lab.Queues(c.east))
			router.StartCairn(binary, lineConfig+"cpus = "+cpuList(t, c.workers))

			for range 32 {
				for _, f := range families {
					a.Datagram(b, f.addr(2, 2), 100)
					b.Datagram(a, f.addr(1, 2), 100)
				}
			}
			// More packets than a worker has frames, to show that they are reused.
			a.Transfer(b, ipv4.addr(2, 2), 32<<20)
		})
	}
}

// cpuList is a TOML array of n CPUs that this process may use.
func cpuList(t *testing.T, n int) string {
	t.Helper()
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		t.Fatal(err)
	}
	if allowed.Count() < n {
		labtest.Missing(t, fmt.Sprint(n, " CPUs"))
	}
	list := "["
	for cpu := 0; n > 0; cpu++ {
		if allowed.IsSet(cpu) {
			list += fmt.Sprint(cpu, ",")
			n--
		}
	}
	return list + "]"
}

// a ── router ── b
func TestModes(t *testing.T) {
	t.Parallel()
	for asked, bound := range map[string]string{"auto": "copy", "copy": "copy", "generic": "generic"} {
		t.Run(asked, func(t *testing.T) {
			t.Parallel()
			n := newLine(t)
			cairn := n.start(fmt.Sprintf("mode = %q", asked))
			if bound == "generic" {
				// Only native XDP makes a veth peer segment its TCP by itself.
				mustMention(t, "the log", cairn.Log(), "ethtool -K PEER tso off")
				turnOffTSO(n.a, n.b)
			}
			n.a.Reach(both(2, 2)...)
			n.a.Transfer(n.b, ipv4.addr(2, 2), 1<<20)
			n.a.Transfer(n.b, ipv6.addr(2, 2), 1<<20)

			ports := cairn.Summary().Interfaces
			equal(t, "ports", len(ports), 2)
			for _, port := range ports {
				equal(t, "the mode of "+port.Name, port.Mode, bound)
			}
			mustMention(t, "the log", cairn.Log(), bound)
		})
	}
}

// turnOffTSO does what `ethtool -K eth0 tso off` does.
func turnOffTSO(hosts ...*labtest.Host) {
	for _, h := range hosts {
		h.Do(func() error {
			tool, err := ethtool.NewEthtool()
			if err != nil {
				return err
			}
			defer tool.Close()
			return tool.Change("eth0", map[string]bool{"tx-tcp-segmentation": false, "tx-tcp6-segmentation": false})
		})
	}
}

// a ── router ── b
func TestSleepingWorkersUseNoCPU(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	cairn := n.start(`idle = "sleep"`)
	n.a.Reach(both(2, 2)...)
	awaitIdle(t, cairn)
	n.a.Reach(both(2, 2)...)
}

func awaitIdle(t *testing.T, cairn *labtest.Cairn) {
	t.Helper()
	// CPU time, unlike elapsed time, does not grow when the machine is busy.
	labtest.Eventually(t, "a second that takes under 1% of a CPU", func() bool {
		before := cpuTime(t, cairn.PID())
		time.Sleep(time.Second)
		return cpuTime(t, cairn.PID())-before < 10*time.Millisecond
	})
}

// a ── router ── b
func TestSpinningWorkersForward(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	cairn := n.start(`idle = "spin"`)
	n.a.Reach(both(2, 2)...)
	n.a.Transfer(n.b, ipv6.addr(2, 2), 1<<20)

	before := cpuTime(t, cairn.PID())
	labtest.Eventually(t, "the idle worker to use its CPU", func() bool {
		return cpuTime(t, cairn.PID())-before > 700*time.Millisecond
	})
}

// cpuTime reads a process's CPU clock, as clock_getcpuclockid(3) names it.
func cpuTime(t *testing.T, pid int) time.Duration {
	t.Helper()
	const schedulerClock = 2
	var used unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &used); err != nil {
		t.Fatal(err)
	}
	return time.Duration(used.Nano())
}
