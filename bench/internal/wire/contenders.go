package wire

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"cairn/bench/internal/measure"
	"cairn/internal/lab"
)

func againstTestpmd(l *lab.Lab, binary string) (measure.Sides, error) {
	return against(l, binary, "testpmd on net_af_xdp, new MAC addresses and no lookup", (*testbed).startTestpmd)
}

func againstLinux(l *lab.Lab, binary string) (measure.Sides, error) {
	return against(l, binary, "Linux, the better of inline and threaded NAPI", (*testbed).startLinux)
}

// startCairn runs the daemon, which takes its routes from the kernel's table.
func (b *testbed) startCairn() (contender, error) {
	c, err := b.connect(b.router, "cairn")
	if err != nil {
		return c, err
	}
	daemon, err := b.router.StartCairn(b.binary, fmt.Sprintf("[dataplane]\ninterfaces = ['cairn', 'east']\ncpus = [%d]\nidle = 'spin'\n", b.deviceCPU))
	if err != nil {
		return c, err
	}
	c.process, b.processes = daemon.Process, append(b.processes, daemon.Process)
	const connected = 2
	err = await("Cairn to load every route", 100*time.Millisecond, func() (bool, error) {
		summary, err := daemon.Summary()
		return summary.Routes.IPv4 >= b.routes+connected, err
	})
	if err != nil {
		return c, err
	}
	return c, b.verify(c)
}

func (b *testbed) startTestpmd() ([]contender, error) {
	h, err := b.lab.Host("dpdk")
	if err != nil {
		return nil, err
	}
	c, err := b.connect(h, "testpmd")
	if err := errors.Join(err, b.lab.Connect(h.End("out"), b.sink.End("out"))); err != nil {
		return nil, err
	}
	sinkMAC, err := b.sink.MAC("out")
	if err := errors.Join(err, b.counter.watch(b.sink, "out")); err != nil {
		return nil, err
	}
	// veth cannot be busy-polled, so a budget would only cost system calls.
	cmd := h.Command("dpdk-testpmd", "--no-pci", "--no-huge", "-m", "1024", "--no-shconf", "--no-telemetry",
		"--lcores", fmt.Sprintf("0@%d,1@%[1]d", b.deviceCPU),
		"--vdev", "net_af_xdp0,iface=testpmd,busy_budget=0", "--vdev", "net_af_xdp1,iface=out,busy_budget=0",
		"--", "--forward-mode=mac", "--eth-peer=1,"+sinkMAC.String(), "--burst=64", "--total-num-mbufs=16384",
		"--stats-period=3600") // without which it would end with its standard input
	cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+b.lab.Dir())
	if c.process, err = h.Start("testpmd", cmd); err != nil {
		return nil, fmt.Errorf("%w; install dpdk-dev and librte-net-af-xdp23", err)
	}
	b.processes = append(b.processes, c.process)
	return []contender{c}, b.verify(c)
}

// startLinux prepares two links. On one the kernel forwards on the sender's
// CPU, as veth does by default; on the other, in a thread on the router's CPU.
func (b *testbed) startLinux() ([]contender, error) {
	var contenders []contender
	// A NAPI thread is known by its interface's name, so that must be unique.
	threaded := "t" + strconv.Itoa(os.Getpid())
	for _, name := range []string{"inline", threaded} {
		c, err := b.connect(b.router, name)
		if err := errors.Join(err, b.router.Sysctl("net/ipv4/conf/"+name+"/forwarding", "1")); err != nil {
			return nil, err
		}
		if name == threaded {
			if err := b.threadNAPI(name); err != nil {
				return nil, fmt.Errorf("turn on threaded NAPI: %w", err)
			}
		}
		if err := b.verify(c); err != nil {
			return nil, err
		}
		contenders = append(contenders, c)
	}
	return contenders, nil
}

func (b *testbed) threadNAPI(name string) error {
	// veth has NAPI only with GRO, and uses it only if the sender has no TSO.
	noTSO := map[string]bool{"tx-tcp-segmentation": false, "tx-tcp6-segmentation": false, "tx-tcp-ecn-segmentation": false, "tx-tcp-mangleid-segmentation": false}
	err := errors.Join(setFeatures(b.source, name, noTSO), setFeatures(b.router, name, map[string]bool{"rx-gro": true}))
	if err != nil {
		return err
	}
	// Only a process of the host sees the host's own /sys.
	if out, err := b.router.Command("sh", "-c", "echo 1 >/sys/class/net/"+name+"/threaded").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	// A container sees no kernel threads; there the scheduler finds the idle CPU.
	files, err := filepath.Glob("/proc/[0-9]*/comm")
	for _, file := range files {
		if command, _ := os.ReadFile(file); strings.HasPrefix(string(command), "napi/"+name+"-") {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			var set unix.CPUSet
			set.Set(b.deviceCPU)
			return unix.SchedSetaffinity(pid, &set)
		}
	}
	return err
}

func setFeatures(h *lab.Host, name string, features map[string]bool) error {
	return h.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		return tool.Change(name, features)
	})
}
