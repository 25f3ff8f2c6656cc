package speaker

import (
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// The pause after a frame grows with its size. A lone change goes at once, and
// a flood in batches large enough to be worth the parent's commit.
const (
	minGather       = 5 * time.Millisecond
	maxGather       = 250 * time.Millisecond
	gatherPerUpdate = 25 * time.Microsecond
)

// A feed is the table as the parent should have it, and the queue of prefixes
// that the parent has yet to hear about. A prefix is queued once however often
// it changes, and not at all if only its AS path or the like does.
type feed struct {
	wake, hurry chan struct{}

	mu     sync.Mutex
	routes *routeMap // has a withdrawn route only while it is queued
	sets   *setTable
	queue  []change // the zero change stands for Synced
	head   uint32   // the place of queue[0]
	synced bool
}

type change struct {
	key key
	set setID
}

func newFeed() *feed {
	return &feed{wake: make(chan struct{}, 1), hurry: make(chan struct{}, 1), routes: newRouteMap(), sets: newSetTable()}
}

// announce copies what it keeps of paths.
func (f *feed) announce(prefix netip.Prefix, paths *wire.PathSet) {
	f.mu.Lock()
	defer f.mu.Unlock()
	k, set := keyOf(prefix, paths.Kind == config.KindEAF), f.sets.intern(paths)
	if old := f.routes.get(k); old.set != set.id {
		set.routes++
		f.replace(k, old, set.id)
	}
}

// A source is one of GoBGP's tables, as far as the feed tells them apart.
type source uint8

const (
	ofRoutes source = iota
	ofMappings
	ofEAF
)

// withdraw removes a prefix only if it came from the given source: when the VPs
// change, a prefix can enter one table before it leaves another.
func (f *feed) withdraw(prefix netip.Prefix, from source) {
	f.mu.Lock()
	defer f.mu.Unlock()
	k := keyOf(prefix, from == ofEAF)
	if old := f.routes.get(k); old.set != 0 && isExternal(f.sets.byID[old.set].Kind) == (from == ofRoutes) {
		f.replace(k, old, 0)
	}
}

func (f *feed) replace(k key, old route, set setID) {
	f.sets.release(old.set)
	f.tell(k, route{set, old.at})
}

// tell stores a route, and sees that it is in the queue.
func (f *feed) tell(k key, r route) {
	if i := r.at - f.head; i < uint32(len(f.queue)) && f.queue[i].key == k {
		f.queue[i].set = r.set
	} else {
		r.at = f.head + uint32(len(f.queue))
		f.enqueue(change{k, r.set})
	}
	f.routes.put(k, r)
}

// setRestarting says whether a neighbour's paths are left from an earlier connection.
func (f *feed) setRestarting(neighbor netip.Addr, restarting bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	changed := f.sets.setRestarting(neighbor, restarting)
	if len(changed) == 0 {
		return
	}
	for k, r := range f.routes.all() {
		if changed[r.set] {
			f.tell(k, r)
		}
	}
}

// markSynced queues Synced, once, behind all that is known so far.
func (f *feed) markSynced() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.synced {
		f.synced = true
		f.enqueue(change{})
	}
}

func (f *feed) enqueue(c change) {
	if f.queue = append(f.queue, c); len(f.queue) == 1 {
		signalOnce(f.wake)
	}
}

// take appends a frame's worth from the queue to an empty batch. It is sorted,
// which saves the parent half its work on a full table.
func (f *feed) take(batch []wire.Update) (_ []wire.Update, synced bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var n, setBytes int
	for last := setID(0); n < min(len(f.queue), wire.MaxBatch) && setBytes < wire.MaxSetBytes; n++ {
		if id := f.queue[n].set; id != 0 && id != last {
			last, setBytes = id, setBytes+len(f.sets.byID[id].encoding)
		}
	}
	slices.SortFunc(f.queue[:n], func(a, b change) int { return a.key.near(b.key) })
	for _, c := range f.queue[:n] {
		update := wire.Update{Prefix: c.key.prefix(), EAF: c.key.space == spaceEAF}
		switch {
		case c == change{}:
			synced = true
			continue
		case c.set == 0:
			f.routes.delete(c.key)
		default:
			update.Set = f.sets.byID[c.set].usable
		}
		batch = append(batch, update)
	}
	if f.queue, f.head = f.queue[n:], f.head+uint32(n); len(f.queue) == 0 {
		f.queue = make([]change, 0, n+n/4) // a flood goes on at much the same rate
	}
	return batch, synced
}

// flush ends the pause, since no more is coming.
func (f *feed) flush() { signalOnce(f.hurry) }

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
			select {
			case <-time.After(min(max(minGather, time.Duration(len(batch))*gatherPerUpdate), maxGather)):
			case <-f.hurry:
			}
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
