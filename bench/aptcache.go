package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"cairn/bench/internal/measure"
	"cairn/internal/apt"
	"cairn/internal/dataset"
	"cairn/internal/netaddr"
)

// The traffic of one tunnel router, in simulated time.
const (
	zipfPrefixes = 200_000
	zipfRate     = 5000 // packets a second
	zipfTTL      = 5 * time.Minute
	zipfPackets  = zipfRate * int(zipfTTL/time.Second) // in a round
)

// aptCacheRows weigh a tunnel router's cache against its mapper's load, which
// section 9 of draft-jen-apt-00 leaves as future work.
func aptCacheRows() (cases []measure.Case) {
	for _, size := range []int{256, 1024, 4096, 16384, 65536, 262144} {
		cases = append(cases, measure.Case{
			Name: fmt.Sprint("apt-cache-", size), Unit: "% to mapper", Cost: true, MaxRounds: 1,
			Setup: func() (measure.Sides, error) { return zipfSides(size) },
		})
	}
	return cases
}

// zipfNetwork is a real tunnel router and mapper, joined with no delay or loss.
type zipfNetwork struct {
	router *apt.Router
	mapper *apt.Mapper
	now    time.Time
	err    error

	random       *rand.Rand
	destinations []netip.Addr // most popular first
	shares       []float64    // cumulative
}

var zipfRouter, zipfMapper = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

func zipfSides(cacheSize int) (measure.Sides, error) {
	all, _, err := dataset.Internet()
	if err != nil {
		return measure.Sides{}, err
	}
	n := &zipfNetwork{now: time.Unix(1e9, 0), random: rand.New(rand.NewPCG(1, 2))}
	n.router = apt.NewRouter(apt.RouterConfig{Addresses: []netip.Addr{zipfRouter}, Mappers: []netip.Addr{zipfMapper}, CacheSize: cacheSize}, n)
	n.mapper = apt.NewMapper(apt.MapperConfig{Addresses: []netip.Addr{zipfMapper}, Routers: []netip.Prefix{netaddr.Host(zipfRouter)}, TTL: zipfTTL}, n)
	prefixes, _ := dataset.Split(all)
	var total float64
	for rank, i := range n.random.Perm(len(prefixes))[:min(zipfPrefixes, len(prefixes))] {
		etr := netip.AddrFrom4([4]byte{198, 18, byte(i >> 8 & 15), byte(i)})
		n.mapper.Set(apt.Mapping{Prefix: prefixes[i], ETRs: []apt.ETR{{Addr: etr}}})
		total += 1 / float64(rank+1)
		n.destinations, n.shares = append(n.destinations, prefixes[i].Addr()), append(n.shares, total)
	}
	note := fmt.Sprintf("simulated: Zipf (s = 1) over %d IPv4 prefixes, %d packets a second, TTL %s", len(n.shares), zipfRate, zipfTTL)
	_, err = n.round() // fills the cache
	return measure.Sides{Ours: n.round, Note: note}, err
}

// round sends packets for one TTL, and returns the percentage that missed.
func (n *zipfNetwork) round() (float64, error) {
	var misses int
	for range zipfPackets {
		n.now = n.now.Add(time.Second / zipfRate)
		n.router.Advance(n.now)
		rank, _ := slices.BinarySearch(n.shares, n.random.Float64()*n.shares[len(n.shares)-1])
		dst := n.destinations[rank]
		if _, _, hit := n.router.Lookup(dst); hit {
			continue
		}
		misses++
		n.mapper.Notice(n.now, zipfRouter, dst)
		if _, etr, _ := n.router.Lookup(dst); !etr.IsValid() {
			return 0, fmt.Errorf("a miss for %s brought no entry", dst)
		}
	}
	return 100 * float64(misses) / float64(zipfPackets), n.err
}

func (n *zipfNetwork) Send(from, _ netip.Addr, icmp []byte) {
	n.router.Receive(n.now, from, apt.Inside, icmp)
}

func (n *zipfNetwork) Install(netip.Prefix, []netip.Addr) error { return nil }
func (n *zipfNetwork) Uninstall(netip.Prefix)                   {}
func (n *zipfNetwork) Distance(netip.Addr) (int, bool)          { return 0, true }
func (n *zipfNetwork) Note(apt.Event, netip.Prefix, netip.Addr) {}
func (n *zipfNetwork) Originate([]byte)                         { n.Failed(errors.New("a machine sent an error")) }
func (n *zipfNetwork) Failed(err error)                         { n.err = err }
