package speaker

import (
	"io"
	"maps"
	"net/netip"
	"sync"
	"time"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// The pause after a frame grows with its size. A lone change goes at once, and
// a flood in batches large enough to be worth the parent's commit.
const (
	minGather       = 5 * time.Millisecond
	maxGather       = 100 * time.Millisecond
	gatherPerUpdate = 50 * time.Microsecond
)

// A feed is the table as the parent should have it, and the queue of prefixes
// that the parent has yet to hear about. A prefix is queued once however often
// it changes, and not at all if only its AS path or the like does.
type feed struct {
	wake chan struct{}

	mu     sync.Mutex
	routes map[key]route
	peak   int // of len(routes)
	sets   *setTable
	queue  []key // the zero key stands for Synced
	synced bool
}

// A key is a prefix. Like a route it has no pointer, so that the collector need
// not look through the table.
type key struct {
	addr         [16]byte
	bits, bitLen uint8
	eaf          bool // an EAF mapping stands beside a route for the same prefix
}

func keyOf(p netip.Prefix) key {
	return key{addr: p.Addr().As16(), bits: uint8(p.Bits()), bitLen: uint8(p.Addr().BitLen())}
}

func (k key) prefix() netip.Prefix {
	addr := netip.AddrFrom16(k.addr)
	if k.bitLen == 32 {
		addr = addr.Unmap()
	}
	return netip.PrefixFrom(addr, int(k.bits))
}

type route struct {
	set    uint64 // an ID; 0 is withdrawn, and kept only while queued
	queued bool
}

func newFeed() *feed {
	return &feed{wake: make(chan struct{}, 1), routes: map[key]route{}, sets: newSetTable()}
}

// announce copies what it keeps of paths.
func (f *feed) announce(prefix netip.Prefix, paths *wire.PathSet) {
	f.mu.Lock()
	defer f.mu.Unlock()
	set := f.sets.intern(paths)
	k := keyOf(prefix)
	k.eaf = paths.Kind == config.KindEAF
	if old := f.routes[k]; old.set != set.id {
		set.routes++
		f.replace(k, old, set.id)
	}
}

// withdraw removes a mapping, or a plain route, but not one for the other: when
// the VPs change, a prefix can enter one table before it leaves the other.
func (f *feed) withdraw(prefix netip.Prefix, mapping bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	k := keyOf(prefix)
	if old := f.routes[k]; old.set != 0 && isExternal(f.sets.byID[old.set].Kind) != mapping {
		f.replace(k, old, 0)
	}
}

func (f *feed) replace(k key, old route, set uint64) {
	f.sets.release(old.set)
	f.routes[k] = route{set: set, queued: true}
	if !old.queued {
		f.enqueue(k)
	}
}

// setRestarting says whether a neighbour's paths are left from an earlier connection.
func (f *feed) setRestarting(neighbor netip.Addr, restarting bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	changed := f.sets.setRestarting(neighbor, restarting)
	if len(changed) == 0 {
		return
	}
	for k, r := range f.routes {
		if changed[r.set] && !r.queued {
			f.routes[k] = route{set: r.set, queued: true}
			f.enqueue(k)
		}
	}
}

// markSynced queues Synced, once, behind all that is known so far.
func (f *feed) markSynced() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.synced {
		f.synced = true
		f.enqueue(key{})
	}
}

func (f *feed) enqueue(k key) {
	f.queue = append(f.queue, k)
	signalOnce(f.wake)
}

// take appends a frame's worth from the queue to an empty batch.
func (f *feed) take(batch []wire.Update) (_ []wire.Update, synced bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.peak = max(f.peak, len(f.routes))
	var taken, setBytes int
	var last *sharedSet
	for ; taken < min(len(f.queue), wire.MaxBatch) && setBytes < wire.MaxSetBytes; taken++ {
		k := f.queue[taken]
		switch set := f.sets.byID[f.routes[k].set]; {
		case k == key{}:
			synced = true
		case set == nil:
			delete(f.routes, k)
			batch = append(batch, wire.Update{Prefix: k.prefix(), EAF: k.eaf})
		default:
			f.routes[k] = route{set: set.id}
			batch = append(batch, wire.Update{Prefix: k.prefix(), Set: set.usable, EAF: k.eaf})
			if set != last {
				last, setBytes = set, setBytes+len(set.encoding)
			}
		}
	}
	if f.queue = f.queue[taken:]; len(f.queue) == 0 {
		f.queue = nil
	}
	if f.peak > 4*len(f.routes)+worthFreeing { // a map never shrinks
		f.routes, f.peak = maps.Collect(maps.All(f.routes)), len(f.routes)
	}
	return batch, synced
}

// stream writes frames until the parent goes.
func (f *feed) stream(w io.Writer) {
	var batch []wire.Update
	var frame []byte
	for {
		var synced bool
		if batch, synced = f.take(batch[:0]); len(batch) == 0 && !synced {
			<-f.wake
			continue
		}
		frame = wire.AppendFrame(frame[:0], batch, synced)
		if _, err := w.Write(frame); err != nil {
			return
		}
		if len(batch) < wire.MaxBatch {
			time.Sleep(min(max(minGather, time.Duration(len(batch))*gatherPerUpdate), maxGather))
		}
	}
}

// countNextHops returns how many distinct ones a neighbour's best plain routes have.
func (f *feed) countNextHops(neighbor netip.Addr) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sets.nextHops[neighbor]
}

// countByNeighbor returns how many prefixes each neighbour has a best path to.
func (f *feed) countByNeighbor() map[netip.Addr]uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	counts := map[netip.Addr]uint64{}
	for _, set := range f.sets.byID {
		for i, path := range set.Paths {
			if i == 0 || path.Neighbor != set.Paths[i-1].Neighbor {
				counts[path.Neighbor] += set.routes
			}
		}
	}
	return counts
}
