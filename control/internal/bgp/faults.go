package bgp

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"cairn/control/internal/bgp/internal/wire"
)

// Faults counts what a neighbour has done wrong, by reason, over all children.
func (s *Speaker) Faults(neighbor netip.Addr) map[string]uint64 {
	s.faults.mu.Lock()
	defer s.faults.mu.Unlock()
	return maps.Clone(s.faults.counts[neighbor])
}

type faultCounts struct {
	mu     sync.Mutex
	counts map[netip.Addr]map[string]uint64
}

func (f *faultCounts) add(fault wire.Fault) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.counts[fault.Neighbor] == nil {
		f.counts[fault.Neighbor] = map[string]uint64{}
	}
	f.counts[fault.Neighbor][string(fault.Reason)]++
}

const (
	maxHold = 30 * time.Minute
	// forgiveAfter a neighbour was let back, its crashes are forgotten.
	forgiveAfter = time.Hour
)

// A blameList keeps out the neighbours in whose turn children keep ending. Once
// may be chance, so the first time costs nothing.
type blameList struct {
	firstHold time.Duration

	mu      sync.Mutex
	records map[netip.Addr]record
}

type record struct {
	crashes int
	hold    time.Duration
	until   time.Time
}

// blame returns how long the neighbour is to be held.
func (b *blameList) blame(neighbor netip.Addr, now time.Time) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.DeleteFunc(b.records, func(_ netip.Addr, r record) bool { return now.Sub(r.until) > forgiveAfter })
	r := b.records[neighbor]
	if r.crashes++; r.crashes > 1 {
		r.hold = min(max(2*r.hold, b.firstHold), maxHold)
	}
	r.until = now.Add(r.hold)
	b.records[neighbor] = r
	return r.hold
}

// forgiveChanged forgets the neighbours that new settings change or remove.
func (b *blameList) forgiveChanged(old, next []wire.Neighbor) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, n := range old {
		if !slices.Contains(next, n) {
			delete(b.records, n.Address)
		}
	}
}

// holds returns those that are still in force.
func (b *blameList) holds(now time.Time) (list []wire.Hold) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for neighbor, r := range b.records {
		if r.until.After(now) {
			reason := fmt.Sprintf("held for %v: the BGP speaker failed %d times on its messages", r.hold, r.crashes)
			list = append(list, wire.Hold{Neighbor: neighbor, For: r.until.Sub(now), Reason: reason})
		}
	}
	return list
}
