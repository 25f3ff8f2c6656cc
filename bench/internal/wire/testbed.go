package wire

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"cairn/bench/internal/measure"
	"cairn/internal/gen"
	"cairn/internal/lab"
)

const (
	frameSize = 64
	roundTime = 2 * time.Second
	sourceNet = "198.51.100"
)

var (
	destinations = netip.MustParsePrefix("198.18.0.0/15")
	sinkAddr     = netip.MustParseAddr("192.0.2.2")
)

// A testbed gives each contender its own link from the source. Cairn and Linux
// share the router, so that one table serves both; Linux forwards only what
// comes in on its own links.
//
//	        ┌─ cairn ────┐
//	source ─┼─ inline ───┼─ router ── east ── sink, which holds the destinations
//	        ├─ threaded ─┘                     │
//	        └─ testpmd ──── dpdk ───── out ────┘
type testbed struct {
	lab                  *lab.Lab
	binary               string
	source, router, sink *lab.Host
	sourceCPU, deviceCPU int
	counter              *counter
	links                int
	routes               int
	note                 string
	processes            []*lab.Process
}

// A contender forwards what the source sends on one link.
type contender struct {
	link    string
	mac     string
	process *lab.Process // stopped between its turns, since it spins; nil for Linux
}

// against sets Cairn beside the best of some peers.
func against(l *lab.Lab, binary, note string, start func(*testbed) ([]contender, error)) (measure.Sides, error) {
	b := &testbed{lab: l, binary: binary}
	var err error
	if b.counter, err = newCounter(); err != nil {
		return measure.Sides{}, err
	}
	sides := measure.Sides{Close: b.close}
	if err := b.build(); err != nil {
		return sides, err
	}
	peers, err := start(b)
	if err != nil {
		return sides, err
	}
	cairn, err := b.startCairn()
	sides.Ours, sides.Peer, sides.Note = b.best(cairn), b.best(peers...), note+"; "+b.note
	return sides, err
}

func (b *testbed) build() (err error) {
	if b.sourceCPU, b.deviceCPU, err = twoCPUs(); err != nil {
		return err
	}
	for name, host := range map[string]**lab.Host{"source": &b.source, "router": &b.router, "sink": &b.sink} {
		if *host, err = b.lab.Host(name); err != nil {
			return err
		}
	}
	if err := b.lab.Connect(b.router.End("east", "192.0.2.1/24"), b.sink.End("east", sinkAddr.String()+"/24")); err != nil {
		return err
	}
	held, err := netlink.ParseIPNet(destinations.String())
	if err != nil {
		return err
	}
	const loopback = 1
	local := &netlink.Route{Dst: held, Type: unix.RTN_LOCAL, Table: unix.RT_TABLE_LOCAL, Scope: netlink.SCOPE_HOST, LinkIndex: loopback}
	table, isReal, err := routerTable()
	if err != nil {
		return err
	}
	b.routes, b.note = len(table), fmt.Sprintf("%s, %d routes", tableName(isReal), len(table))
	return errors.Join(b.sink.Netlink().RouteAdd(local), b.counter.watch(b.sink, "east"), loadRoutes(b.router, table, sinkAddr))
}

// twoCPUs returns the first and last that this process may use.
func twoCPUs() (first, last int, err error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return 0, 0, err
	}
	var cpus []int
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	if len(cpus) < 2 {
		return 0, 0, errors.New("the generator and the router need a CPU each")
	}
	return cpus[0], cpus[len(cpus)-1], nil
}

// connect joins the source to a host, by the next /30 of sourceNet.
func (b *testbed) connect(h *lab.Host, name string) (contender, error) {
	addr := func(host int) string { return fmt.Sprintf("%s.%d/30", sourceNet, 4*b.links+host) }
	if err := b.lab.Connect(b.source.End(name, addr(2)), h.End(name, addr(1))); err != nil {
		return contender{}, err
	}
	b.links++
	mac, err := h.MAC(name)
	return contender{link: name, mac: mac.String()}, err
}

// offer runs the generator for a while, and returns its account and the number
// of frames that the sink got.
func (b *testbed) offer(c contender, load ...string) (sent gen.Sent, delivered uint64, err error) {
	before, err := b.counter.read()
	if err != nil {
		return sent, 0, err
	}
	var stderr strings.Builder
	cmd := b.source.Command(b.binary, append([]string{"gen", "--json", "--tx", c.link, "--via", c.mac, "--dst", destinations.String(),
		"--size", strconv.Itoa(frameSize), "--tx-cpu", strconv.Itoa(b.sourceCPU)}, load...)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return sent, 0, fmt.Errorf("generate: %w: %s", err, stderr.String())
	}
	if err := json.Unmarshal(out, &gen.Result{Sent: &sent}); err != nil {
		return sent, 0, err
	}
	time.Sleep(20 * time.Millisecond) // for the contender to empty its rings
	after, err := b.counter.read()
	return sent, after - before, err
}

// verify offers a contender one frame for each destination until it delivers
// nearly all that its link took, and then stops it until its turn. veth's short
// ring refuses frames whenever the machine stalls.
func (b *testbed) verify(c contender) error {
	const attempts = 20
	count := uint64(1) << (32 - destinations.Bits())
	for attempt := 1; ; attempt++ {
		sent, delivered, err := b.offer(c, "--count", strconv.FormatUint(count, 10), "--rate", "100k")
		switch {
		case err != nil:
			return err
		case delivered <= count && delivered >= max((count-sent.Dropped)*95/100, count/4):
			return c.signal(syscall.SIGSTOP)
		case c.process != nil && c.process.Exited():
			return fmt.Errorf("%s ended; it printed:\n%s", c.link, c.process.Log())
		case attempt == attempts:
			return fmt.Errorf("%s delivered %d of %d frames at a low rate; is the machine busy?", c.link, delivered, count)
		}
	}
}

func (c contender) signal(sig syscall.Signal) error {
	if c.process == nil {
		return nil
	}
	return c.process.Signal(sig)
}

// best samples the highest of the contenders' delivered rates, in Mpps.
func (b *testbed) best(contenders ...contender) measure.Sample {
	return func() (best float64, err error) {
		for _, c := range contenders {
			_, delivered, err := b.turn(c)
			if err != nil {
				return 0, err
			}
			best = max(best, delivered)
		}
		return best, nil
	}
}

// turn lets a contender run for a round, and returns both rates in Mpps.
func (b *testbed) turn(c contender, load ...string) (offered, delivered float64, err error) {
	if err := c.signal(syscall.SIGCONT); err != nil {
		return 0, 0, err
	}
	sent, frames, err := b.offer(c, append([]string{"--duration", roundTime.String()}, load...)...)
	return sent.Rate / 1e6, float64(frames) / sent.Seconds / 1e6, errors.Join(err, c.signal(syscall.SIGSTOP))
}

func (b *testbed) close() error {
	for _, p := range b.processes {
		_ = p.Signal(syscall.SIGCONT) // so that it can obey the lab; it may have ended
	}
	return b.counter.close()
}
