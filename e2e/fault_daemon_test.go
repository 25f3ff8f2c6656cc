package e2e

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// a ── router ── b, and south, which only the second daemon is given.
func TestFaultSecondDaemonOnTheSamePorts(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	attach(n.Lab, n.router, "south", "c", 3)
	cairn := n.start("")
	flow := n.a.Flow(n.b, ipv4.addr(2, 2), lab.FlowOptions{Echo: true})
	flow.Await()
	offloads := func(name string) (features map[string]bool) {
		n.router.Do(func() error {
			tool, err := ethtool.NewEthtool()
			if err != nil {
				return err
			}
			defer tool.Close()
			features, err = tool.Features(name)
			return err
		})
		return features
	}
	east, south, program := offloads("east"), offloads("south"), xdpProgram(t, n.router, "east")

	path := n.router.File("second.toml")
	config := fmt.Sprintf("state_dir = %q\napi.socket = %q\ndataplane.interfaces = ['south', 'east']\n", n.router.File("second"), n.router.File("second.sock"))
	must(t, os.WriteFile(path, []byte(config), 0o600))
	mustFail(t, run(t, n.router.Command(binary, "run", "-c", path)), "east", "another daemon")

	equal(t, "the program on east", xdpProgram(t, n.router, "east"), program)
	equal(t, "the program on south", xdpProgram(t, n.router, "south"), 0)
	equal(t, "VLAN stripping on east", east["rx-vlan-hw-parse"], false)
	equal(t, "east's offloads are as they were", maps.Equal(offloads("east"), east), true)
	equal(t, "south's offloads are as they were", maps.Equal(offloads("south"), south), true)
	flow.ExpectWhole()
	cairn.Stop()
	equal(t, "VLAN stripping on east afterwards", offloads("east")["rx-vlan-hw-parse"], true)
}

// a ── router ── b
//
// Asleep, the worker holds nothing. In the middle of a round it holds the
// tables, and so stalls the control goroutine at its next change.
func TestFaultStuckWorker(t *testing.T) {
	t.Parallel()
	for name, call := range map[string]int{"asleep": unix.SYS_PPOLL, "in a round": unix.SYS_SENDTO} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n, cpu := newLine(t), lastCPU(t)
			manager, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: n.router.File("notify")})
			must(t, err)
			defer manager.Close()
			var fed atomic.Int64
			go func() {
				for message := make([]byte, 64); ; {
					size, err := manager.Read(message)
					if err != nil {
						return
					} else if string(message[:size]) == "WATCHDOG=1" {
						fed.Add(1)
					}
				}
			}()
			cmd := n.router.Command(binary, "run", "-c", writeConfig(t, n.router, lineConfig))
			// A collection would wait for a worker in a round, and then nothing would answer.
			cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+n.router.File("notify"), "WATCHDOG_USEC=400000", "WATCHDOG_PID=", "GOGC=off")
			daemon, err := n.router.Start("cairn", cmd)
			must(t, err)
			socket := n.router.File("sock")
			must(t, daemon.AwaitSocket(socket))
			answers := func(path, words string) func() bool {
				return func() bool {
					_, body := askHTTP(t, n.router, socket, "GET", path)
					return strings.Contains(body, words)
				}
			}
			flow := n.a.Flow(n.b, ipv4.addr(2, 2), lab.FlowOptions{Interval: 20 * time.Millisecond})
			flow.Await()

			release := stopThread(t, threadOn(t, daemon.PID(), cpu), call)
			n.router.Route(ipv4.subnet(9), ipv4.addr(2, 2))
			stuck := fmt.Sprintf("worker 0 on CPU %d is stuck", cpu)
			labtest.Eventually(t, "/healthz to name the worker", answers("/healthz", stuck))
			status, _ := askHTTP(t, n.router, socket, "GET", "/healthz")
			equal(t, "the status", status, http.StatusServiceUnavailable)
			refusals := func(n int) func() bool { return func() bool { return strings.Count(daemon.Log(), stuck) >= n } }
			labtest.Eventually(t, "the watchdog to go unfed", refusals(2))
			before := fed.Load()
			labtest.Eventually(t, "the watchdog to stay unfed", refusals(strings.Count(daemon.Log(), stuck)+3))
			equal(t, "the worker's metric", answers("/metrics", fmt.Sprintf(`cairn_worker_stuck{cpu="%d",worker="0"} 1`, cpu))(), true)
			equal(t, "feedings", fed.Load(), before)

			release()
			labtest.Eventually(t, "health to return", answers("/healthz", `"ok"`))
			labtest.Eventually(t, "the watchdog to be fed", func() bool { return fed.Load() > before })
			flow.ExpectWhole()
			must(t, daemon.Stop())
		})
	}
}

// lastCPU is where the only worker runs.
func lastCPU(t *testing.T) (last int) {
	t.Helper()
	cpuList(t, 2) // with one, no affinity would tell the worker from other threads
	var allowed unix.CPUSet
	must(t, unix.SchedGetaffinity(0, &allowed))
	for cpu, left := 0, allowed.Count(); left > 0; cpu++ {
		if allowed.IsSet(cpu) {
			last, left = cpu, left-1
		}
	}
	return last
}

// threadOn finds the thread of a process that is pinned to a CPU.
func threadOn(t *testing.T, pid, cpu int) int {
	t.Helper()
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	must(t, err)
	for _, thread := range threads {
		var set unix.CPUSet
		if id, _ := strconv.Atoi(thread.Name()); unix.SchedGetaffinity(id, &set) == nil && set.Count() == 1 && set.IsSet(cpu) {
			return id
		}
	}
	t.Fatalf("no thread is pinned to CPU %d", cpu)
	return 0
}

// stopThread holds one thread at its next use of a system call, until release.
func stopThread(t *testing.T, id, call int) (release func()) {
	t.Helper()
	stopped, released := make(chan error), make(chan struct{})
	go func() {
		runtime.LockOSThread() // a tracer is a thread
		defer runtime.UnlockOSThread()
		stopped <- traceUntil(id, call)
		<-released
		_ = unix.PtraceDetach(id) // fails only if the tracing did
	}()
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	if err := <-stopped; errors.Is(err, unix.EPERM) {
		labtest.Missing(t, "permission to use ptrace")
	} else {
		must(t, err)
	}
	return release
}

func traceUntil(id, call int) error {
	if err := errors.Join(unix.PtraceSeize(id), unix.PtraceInterrupt(id)); err != nil {
		return err
	}
	for deadline := time.Now().Add(lab.Patience); time.Now().Before(deadline); {
		var status unix.WaitStatus
		if _, err := unix.Wait4(id, &status, unix.WALL, nil); err != nil {
			return err
		}
		signal := status.StopSignal()
		if signal == unix.SIGTRAP {
			if text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/syscall", id)); strings.HasPrefix(string(text), fmt.Sprint(call, " ")) {
				return nil
			}
			signal = 0
		}
		if err := unix.PtraceSyscall(id, int(signal)); err != nil {
			return err
		}
	}
	return fmt.Errorf("the thread never made system call %d", call)
}
