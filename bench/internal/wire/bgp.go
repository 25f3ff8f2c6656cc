package wire

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"cairn/bench/internal/measure"
	"cairn/internal/api"
	"cairn/internal/dataset"
	"cairn/internal/lab"
)

const (
	routerAddr, birdAddr = "192.0.2.1", "192.0.2.2"
	routerAS, birdAS     = 64500, 64501
	loadPoll             = 50 * time.Millisecond
)

// A feed is one BIRD that gives the full table to each router in turn.
type feed struct {
	binary          string
	transit, router *lab.Host
	bird            *lab.Process
	ipv4, ipv6      []netip.Prefix
}

func againstGoBGP(l *lab.Lab, binary string) (sides measure.Sides, err error) {
	table, isReal, err := dataset.Internet()
	if err != nil {
		return sides, err
	}
	f := &feed{binary: binary}
	f.ipv4, f.ipv6 = dataset.Split(table)
	if f.transit, err = l.Host("transit"); err != nil {
		return sides, err
	}
	if f.router, err = l.Host("router"); err != nil {
		return sides, err
	}
	err = l.Connect(f.router.End("wan", routerAddr+"/24", "2001:db8::1/64"), f.transit.End("wan", birdAddr+"/24", "2001:db8::2/64"))
	if err != nil {
		return sides, err
	}
	note := fmt.Sprintf("bare GoBGP at GOGC=%d, timed from the TCP connection; %s, %d prefixes", gcPercent, tableName(isReal), len(table))
	return measure.Sides{Ours: f.loadCairn, Peer: f.loadGoBGP, Note: note}, f.startBIRD()
}

func (f *feed) startBIRD() (err error) {
	var config strings.Builder
	fmt.Fprintf(&config, `log stderr all;
		router id %[1]s;
		protocol device {}
		protocol bgp feed {
			disabled;
			local %[1]s as %[2]d;
			neighbor %[3]s as %[4]d;
			connect delay time 1;
			connect retry time 1;
			error wait time 1, 1;
			ipv4 { import none; export all; };
			ipv6 { import none; export all; next hop address 2001:db8::2; };
		}
	`, birdAddr, birdAS, routerAddr, routerAS)
	for family, prefixes := range map[string][]netip.Prefix{"ipv4": f.ipv4, "ipv6": f.ipv6} {
		fmt.Fprintf(&config, "protocol static { %s;\n", family)
		for _, p := range prefixes {
			fmt.Fprintf(&config, "route %s blackhole;\n", p)
		}
		config.WriteString("}\n")
	}
	path, socket := f.transit.File("bird.conf"), f.transit.File("bird.sock")
	if err := os.WriteFile(path, []byte(config.String()), 0o600); err != nil {
		return err
	}
	if f.bird, err = f.transit.Start("bird", f.transit.Command("bird", "-f", "-c", path, "-s", socket)); err != nil {
		return fmt.Errorf("%w; install bird2", err)
	}
	if err := f.bird.AwaitSocket(socket); err != nil {
		return err
	}
	return await("BIRD to load the table", time.Second, func() (bool, error) {
		answer, err := f.birdc("show route count")
		return strings.Contains(answer, fmt.Sprintf("Total: %d of", len(f.ipv4)+len(f.ipv6))), err
	})
}

func (f *feed) birdc(command string) (string, error) {
	out, err := f.transit.Command("birdc", "-s", f.transit.File("bird.sock"), command).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("birdc %s: %w: %s", command, err, out)
	}
	return string(out), nil
}

// time opens the session, and returns the seconds until loaded says so.
func (f *feed) time(loaded func() (bool, error)) (float64, error) {
	if _, err := f.birdc("enable feed"); err != nil {
		return 0, err
	}
	// BIRD waits a random while before it connects, which is nobody's cost.
	err := await("BIRD to connect", 5*time.Millisecond, func() (bool, error) {
		const established = ":00B3 01 " // to port 179
		sockets, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/tcp", f.bird.PID()))
		return strings.Contains(string(sockets), established), err
	})
	if err != nil {
		return 0, err
	}
	start := time.Now()
	err = await("the full table", loadPoll, func() (bool, error) {
		// BIRD can sleep for seconds on its last updates, unless something wakes it.
		if err := f.bird.AwaitSocket(f.transit.File("bird.sock")); err != nil {
			return false, err
		}
		return loaded()
	})
	return time.Since(start).Seconds(), err
}

// end kills a router, which is quicker than having it drop a table, and leaves
// BIRD ready for the next.
func (f *feed) end(router *lab.Process) error {
	_ = router.Signal(syscall.SIGKILL) // fails only if it has ended already
	_ = router.Stop()                  // which would report the kill
	_, err := f.birdc("disable feed")
	return errors.Join(err, await("the session to end", loadPoll, func() (bool, error) {
		answer, err := f.birdc("show protocols feed")
		return strings.Contains(answer, " down "), err
	}))
}

func (f *feed) loadCairn() (seconds float64, err error) {
	// With no state from the last round, this is no graceful restart.
	if err := os.RemoveAll(f.router.File("state")); err != nil {
		return 0, err
	}
	daemon, err := f.router.StartCairn(f.binary, fmt.Sprintf(`
		[dataplane]
		interfaces = ["wan"]
		[bgp]
		asn = %d
		router_id = %q
		[[bgp.neighbor]]
		address = %q
		asn = %d
		passive = true
	`, routerAS, routerAddr, birdAddr, birdAS))
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.end(daemon.Process)) }()
	ctx, client := context.Background(), api.NewClient(daemon.Socket)
	before, err := client.Summary(ctx)
	if err != nil {
		return 0, err
	}
	want := api.Routes{IPv4: before.Routes.IPv4 + len(f.ipv4), IPv6: before.Routes.IPv6 + len(f.ipv6)}
	sampled := f.sampleForwards(client)
	return f.time(func() (bool, error) {
		// The sample is the cheaper question, so it goes first.
		if ok, err := sampled(); !ok {
			return false, err
		}
		now, err := client.Summary(ctx)
		return now.Routes == want, err
	})
}

// sampleForwards returns a test of whether the workers' own tables hold a
// sample of the prefixes. It asks only about those still missing.
func (f *feed) sampleForwards(client *api.Client) func() (bool, error) {
	const every, perCall = 500, 128
	var missing []netip.Prefix
	for run := range slices.Chunk(slices.Concat(f.ipv4, f.ipv6), every) {
		missing = append(missing, run[len(run)-1])
	}
	return func() (bool, error) {
		for len(missing) > 0 {
			var addrs []netip.Addr
			for _, p := range missing[:min(len(missing), perCall)] {
				addrs = append(addrs, p.Addr())
			}
			answers, err := client.Lookup(context.Background(), addrs)
			if err != nil {
				return false, err
			}
			for _, answer := range answers {
				if answer.Action != api.ActionForward || answer.Prefix.Bits() < missing[0].Bits() {
					return false, nil
				}
				missing = missing[1:]
			}
		}
		return true, nil
	}
}

func (f *feed) loadGoBGP() (seconds float64, err error) {
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	cmd := f.router.Command(self, ChildArg)
	cmd.Env = append(os.Environ(), "GODEBUG=multipathtcp=0", fmt.Sprint("GOGC=", gcPercent))
	child, err := f.router.Start("gobgp", cmd)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.end(child)) }()
	says := func(text string) func() (bool, error) {
		return func() (bool, error) {
			if child.Exited() {
				return false, fmt.Errorf("GoBGP ended; it printed:\n%s", child.Log())
			}
			return strings.Contains(child.Log(), text), nil
		}
	}
	if err := await("GoBGP to listen", loadPoll, says(saysListening)); err != nil {
		return 0, err
	}
	if seconds, err = f.time(says(saysLoaded)); err != nil {
		return 0, err
	}
	return seconds, await("GoBGP to count every prefix", loadPoll, says(fmt.Sprintf(saysCounted, len(f.ipv4)+len(f.ipv6))))
}
