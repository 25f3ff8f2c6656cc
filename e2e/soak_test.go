package e2e

import (
	"cmp"
	"context"
	"flag"
	"sync"
	"testing"
	"time"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

var soakLength = flag.Duration("soak", 0, "how long TestSoak runs (default 10m under `make soak`, and otherwise 4s)")

// TestSoak runs a network of each kind side by side, and keeps changing them all.
func TestSoak(t *testing.T) {
	// The live heap is known only at a collection, so have them often. It also
	// keeps garbage from hiding a leak in the resident size.
	t.Setenv("GOGC", "5")
	length := cmp.Or(*soakLength, labtest.Scale(4*time.Second, 10*time.Minute))
	var running sync.WaitGroup
	for name, build := range map[string]func(*soak){
		"router":       (*soak).router,
		"overlay-IPv4": func(s *soak) { s.overlay(lab.IPv4) },
		"overlay-IPv6": func(s *soak) { labtest.SoakOnly(s.t); s.overlay(lab.IPv6) },
		"ILA":          (*soak).ila,
		"APT":          func(s *soak) { labtest.SoakOnly(s.t); s.apt() },
		"EAF":          func(s *soak) { labtest.SoakOnly(s.t); s.eaf() },
	} {
		running.Go(func() {
			t.Run(name, func(t *testing.T) {
				s := &soak{t: t, length: length}
				build(s)
				s.run()
			})
		})
	}
	running.Wait()
}

// A soak is one network, with its traffic and what happens to it.
type soak struct {
	t      *testing.T
	length time.Duration
	// stir makes one round of changes, and undoes those of the round before. Each
	// round has new prefixes, so that whatever is kept for one adds up.
	stir      func(round int)
	daemons   []*soakedDaemon
	ends      []*labtest.Host // hosts that forward nothing
	steady    []*labtest.Flow // no change may cost them a packet
	disturbed []*labtest.Flow
	streams   []*lab.Stream
}

// Payloads that fit anywhere, that fill an IPv6 packet of 1500 bytes, and that
// no link takes whole.
const small, full, fragmented = 64, 1452, 4000

// flows starts an echoed flow of each size to each address.
func (s *soak) flows(from, to *labtest.Host, addrs []string, sizes ...int) (flows []*labtest.Flow) {
	for _, addr := range addrs {
		labtest.Eventually(s.t, "a way to "+addr, func() bool { return from.Try(lab.Ping{To: addr}) == lab.Echoed })
		for _, size := range sizes {
			flows = append(flows, from.Flow(to, addr, lab.FlowOptions{Interval: 50 * time.Millisecond, Size: size, Ports: 4, Echo: true}))
		}
	}
	return flows
}

// connect holds a TCP connection to each address for the whole soak.
func (s *soak) connect(from, to *labtest.Host, addrs ...string) {
	ctx, cancel := context.WithTimeout(s.t.Context(), s.length+5*lab.Patience)
	s.t.Cleanup(cancel)
	for _, addr := range addrs {
		stream := from.Stream(ctx, to.Host, addr)
		stream.Pace(200 * time.Millisecond)
		s.streams = append(s.streams, stream)
	}
}

func (s *soak) run() {
	const roundTime = time.Second
	before := s.strays() // a route lookup of the set-up may have counted
	s.stir(0)            // the first of anything may start goroutines that stay
	for _, d := range s.daemons {
		d.watch()
	}
	round := 1
	for began := time.Now(); time.Since(began) < s.length && !s.t.Failed(); round++ {
		next := time.After(roundTime)
		s.stir(round)
		for _, d := range s.daemons {
			d.sample(float64(time.Since(began)) / float64(s.length))
		}
		<-next
	}
	s.t.Logf("%d rounds of changes in %v", round, s.length)
	s.judgeTraffic()
	for name, count := range s.strays() {
		equal(s.t, name, count, before[name])
	}
	for _, d := range s.daemons {
		d.judge(s.length)
	}
}

func (s *soak) judgeTraffic() {
	var steady, disturbed, lost int
	var echoed int64
	for _, stream := range s.streams {
		must(s.t, stream.Await(1))
	}
	for _, stream := range s.streams {
		size, _, err := stream.Finish()
		must(s.t, err)
		echoed += size
	}
	var ending sync.WaitGroup
	for _, flow := range s.steady {
		ending.Go(flow.ExpectWhole)
	}
	for _, flow := range s.disturbed {
		ending.Go(func() { flow.Await(); flow.Stop() })
	}
	ending.Wait()
	for _, flow := range s.steady {
		steady += flow.Tally().Sent
	}
	for _, flow := range s.disturbed {
		tally := flow.Tally()
		disturbed, lost = disturbed+tally.Sent, lost+tally.Lost
		equal(s.t, "duplicates", tally.Duplicated, 0)
	}
	s.t.Logf("%d echoes beside the changes; %d through moves, of which %d were lost; %d kB over TCP", steady, disturbed, lost, echoed/1000)
}

// strays counts what no socket sees: packets that came to the wrong host, or damaged.
func (s *soak) strays() map[string]int64 {
	strays := map[string]int64{}
	for _, h := range s.ends {
		counters, err := h.Counters()
		must(s.t, err)
		for _, name := range []string{
			"IpInAddrErrors", "IpInHdrErrors", "UdpInCsumErrors", "TcpInCsumErrors",
			"Ip6InAddrErrors", "Ip6InNoRoutes", "Ip6InHdrErrors", "Udp6InCsumErrors",
		} {
			count, known := counters[name]
			equal(s.t, "Linux counts "+name, known, true)
			strays[h.Name()+"'s "+name] = count
		}
	}
	return strays
}
