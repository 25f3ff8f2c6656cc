package bgp

import (
	"flag"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest"
	"go.uber.org/zap/zaptest/observer"

	"cairn/internal/config"
	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == ChildArg {
		if neighbor := os.Getenv(stuckEnv); neighbor != "" {
			playStuck(neighbor)
		} else if err := RunChild(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	// These tests mostly wait for BGP's timers, so more can run than there are CPUs.
	if err := flag.Set("test.parallel", "16"); err != nil {
		panic(err)
	}
	m.Run()
}

const ownASN = 64500

// A rig is a speaker with one link to each of its peers:
//
//	speaker 198.18.N.1, 2001:db8:f:N::1 ── 198.18.N.2, 2001:db8:f:N::2 peer N
type rig struct {
	*Speaker
	t        *testing.T
	lab      *labtest.Lab
	self     *labtest.Host
	settings Settings
	limits   limits
	logs     *observer.ObservedLogs
	peers    []*peer

	mu        sync.Mutex
	table     map[netip.Prefix]learned
	synced    []uint32       // epochs
	withdrawn []netip.Prefix // by update, or by being left from an older epoch
}

type learned struct {
	set   *PathSet
	epoch uint32
}

// inRig runs body in a namespace of its own, beside other tests.
func inRig(t *testing.T, body func(r *rig)) {
	t.Parallel()
	labtest.Need(t, "bird", "birdc")
	labtest.Reexec(t, func(l *labtest.Lab, self *labtest.Host) {
		body(&rig{t: t, lab: l, self: self, limits: defaultLimits, settings: Settings{
			BGP: config.BGP{
				ASN: ownASN, RouterID: netip.MustParseAddr("192.0.2.1"), Port: 179,
				RestartTime: config.Duration(time.Hour), // so that no test passes by its running out
			},
			VPs:      prefixes("203.0.113.0/24", "2001:db8:100::/40"),
			SIRs:     prefixes("2001:db8:5::/64"),
			Locators: prefixes("2001:db8:a:1::/64"),
		}})
	})
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

// start runs the speaker, and keeps a table as its contract tells a receiver to.
func (r *rig) start() {
	r.t.Helper()
	var observed zapcore.Core
	observed, r.logs = observer.New(zap.DebugLevel)
	sp, err := start(r.configured(), zap.New(zapcore.NewTee(observed, zaptest.NewLogger(r.t).Core())), r.limits)
	r.must(err)
	r.Speaker, r.table, r.synced = sp, map[netip.Prefix]learned{}, nil
	r.t.Cleanup(func() { r.must(sp.Close()) })
	go func() {
		for event := range sp.Events() {
			r.receive(event)
		}
	}()
}

func (r *rig) receive(event Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	drop := func(prefix netip.Prefix) {
		delete(r.table, prefix)
		r.withdrawn = append(r.withdrawn, prefix)
	}
	for _, u := range event.Updates {
		if r.table[u.Prefix] = (learned{u.Set, event.Epoch}); u.Set == nil {
			drop(u.Prefix)
		}
	}
	if event.Synced {
		r.synced = append(r.synced, event.Epoch)
		for prefix, route := range r.table {
			if route.epoch < event.Epoch {
				drop(prefix)
			}
		}
	}
}

func (r *rig) configured() Settings {
	s := r.settings
	for _, p := range r.peers {
		s.BGP.Neighbors = append(s.BGP.Neighbors, p.Neighbor)
	}
	return s
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// await waits until got returns the wanted lines, in any order.
func (r *rig) await(what string, got func() []string, want ...string) {
	r.t.Helper()
	want = slices.Sorted(slices.Values(want))
	for deadline := time.Now().Add(lab.Patience); ; time.Sleep(100 * time.Millisecond) {
		have := slices.Sorted(slices.Values(got()))
		if slices.Equal(have, want) {
			return
		}
		if time.Now().After(deadline) {
			r.t.Fatalf("%s:\n%s\nwant:\n%s", what, strings.Join(have, "\n"), strings.Join(want, "\n"))
		}
	}
}

// learns waits for a table of exactly these lines: prefix, kind, next hops.
func (r *rig) learns(want ...string) {
	r.t.Helper()
	r.await("table", func() (lines []string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		for prefix, route := range r.table {
			line := fmt.Sprint(prefix, " ", route.set.Kind)
			for _, path := range route.set.Paths {
				line += " " + path.NextHop.WithZone(path.Link).String()
			}
			lines = append(lines, line)
		}
		return lines
	}, want...)
}

func (r *rig) syncs(epochs ...uint32) {
	r.t.Helper()
	labtest.Eventually(r.t, fmt.Sprint("Synced in epochs ", epochs), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return slices.Equal(r.synced, epochs)
	})
}

func (r *rig) withdrew(want ...string) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.withdrawn, prefixes(want...)) {
		r.t.Errorf("withdrew %v, want %v", r.withdrawn, want)
	}
}

// A peer is a BIRD, and the speaker's settings for it.
type peer struct {
	config.Neighbor
	rig     *rig
	number  int
	host    *labtest.Host
	bird    *labtest.BIRD
	speaker string // the address that BIRD peers with
	options string // for BIRD's bgp protocol
	channel string // for both its channels
	only4   bool
}

func (r *rig) addPeer(kind config.NeighborKind, asn uint32) *peer {
	n := len(r.peers) + 1
	p := &peer{rig: r, number: n, host: r.lab.Host(fmt.Sprint("peer", n)), speaker: fmt.Sprintf("198.18.%d.1", n)}
	p.Neighbor = config.Neighbor{
		Address: netip.MustParseAddr(fmt.Sprintf("198.18.%d.2", n)), ASN: asn, Kind: kind,
		Port: 179, HoldTime: config.Duration(90 * time.Second),
	}
	end := func(h *labtest.Host, name string, last int) lab.End {
		return h.End(name, fmt.Sprintf("198.18.%d.%d/24", n, last), fmt.Sprintf("2001:db8:f:%d::%d/64", n, last))
	}
	r.lab.Connect(end(r.self, fmt.Sprint("to", n), 1), end(p.host, "up", 2))
	r.peers = append(r.peers, p)
	return p
}

func (p *peer) overIPv6() *peer {
	p.Address = netip.MustParseAddr(fmt.Sprintf("2001:db8:f:%d::2", p.number))
	p.speaker = fmt.Sprintf("2001:db8:f:%d::1", p.number)
	return p
}

// announce starts or reconfigures BIRD. A route is a prefix, and then perhaps
// statements that set its attributes.
func (p *peer) announce(routes ...string) {
	p.rig.t.Helper()
	var static4, static6, filter string
	for _, route := range routes {
		prefix, statements, _ := strings.Cut(route, " ")
		if line := "route " + prefix + " blackhole;\n"; strings.Contains(prefix, ":") {
			static6 += line
		} else {
			static4 += line
		}
		filter += fmt.Sprintf("if net = %s then { %s }\n", prefix, statements)
	}
	channel := fmt.Sprintf("{ import all; export filter own; %s };", p.channel)
	channels := "ipv4 " + channel
	if !p.only4 {
		channels += " ipv6 " + channel
	}
	text := fmt.Sprintf(`router id 198.18.%d.2;
		protocol static { ipv4; %s }
		protocol static { ipv6; %s }
		filter own { if source != RTS_STATIC then reject; %s accept; }
		protocol bgp cairn {
			local as %d; neighbor %s as %d;
			passive; error wait time 1, 1; graceful restart on; %s
			%s
		}`, p.number, static4, static6, filter, p.ASN, p.speaker, ownASN, p.options, channels)
	if p.bird == nil {
		p.bird = p.host.BIRD(text)
	} else {
		p.bird.Reconfigure(text)
	}
}

var (
	birdRoute     = regexp.MustCompile(`(?ms)^(\S+/\d+) .*?BGP\.next_hop: (\S+)`)
	birdWithdraws = regexp.MustCompile(`Import withdraws:\s+(\d+)`)
)

// hears waits until BIRD has exactly these lines from the speaker: prefix, next hop.
func (p *peer) hears(want ...string) {
	p.rig.t.Helper()
	p.rig.await(fmt.Sprint("routes of peer ", p.number), func() (lines []string) {
		for _, match := range birdRoute.FindAllStringSubmatch(p.bird.Birdc("show route all where source = RTS_BGP"), -1) {
			lines = append(lines, match[1]+" "+match[2])
		}
		return lines
	}, want...)
}

// via appends to each prefix the speaker's address of its family on p's link.
func (p *peer) via(texts ...string) (lines []string) {
	for _, prefix := range prefixes(texts...) {
		format := "%s 2001:db8:f:%d::1"
		if prefix.Addr().Is4() {
			format = "%s 198.18.%d.1"
		}
		lines = append(lines, fmt.Sprintf(format, prefix, p.number))
	}
	return lines
}

func (p *peer) heardNoWithdrawal() {
	p.rig.t.Helper()
	counts := birdWithdraws.FindAllStringSubmatch(p.bird.Birdc("show protocols all cairn"), -1)
	if len(counts) != 2 || counts[0][1] != "0" || counts[1][1] != "0" {
		p.rig.t.Errorf("peer %d was sent withdrawals: %q", p.number, counts)
	}
}

func (p *peer) status() NeighborStatus {
	p.rig.t.Helper()
	list, err := p.rig.Sessions(p.rig.t.Context())
	p.rig.must(err)
	return list[slices.Index(p.rig.peers, p)]
}

func (p *peer) failsWith(text string) {
	p.rig.t.Helper()
	labtest.Eventually(p.rig.t, "a last error with "+text, func() bool { return strings.Contains(p.status().LastError, text) })
}
