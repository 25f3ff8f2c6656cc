package speaker

import (
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"

	"cairn/control/internal/bgp/internal/wire"
)

// gather is the pause after a short frame. A lone change goes at once, and a
// run of them in batches.
const gather = 5 * time.Millisecond

// A feed is the table as the parent should have it, and the queue of prefixes
// that the parent has yet to hear about. A prefix is queued once however often
// it changes, and not at all if only its AS path or the like does.
type feed struct {
	wake chan struct{}

	mu      sync.Mutex
	routes  map[netip.Prefix]route
	sets    map[string]*sharedSet // by encoding
	queue   []netip.Prefix        // the zero prefix stands for Synced
	synced  bool
	scratch []byte
}

type route struct {
	set    *sharedSet // nil: withdrawn, and kept only while queued
	queued bool
}

type sharedSet struct {
	wire.PathSet
	encoding string
	routes   uint64
}

func newFeed() *feed {
	return &feed{wake: make(chan struct{}, 1), routes: map[netip.Prefix]route{}, sets: map[string]*sharedSet{}}
}

// announce copies what it keeps of paths.
func (f *feed) announce(prefix netip.Prefix, paths *wire.PathSet) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.scratch = paths.AppendTo(f.scratch[:0])
	set := f.sets[string(f.scratch)]
	if set == nil {
		set = &sharedSet{PathSet: wire.PathSet{Kind: paths.Kind, Paths: slices.Clone(paths.Paths)}, encoding: string(f.scratch)}
		f.sets[set.encoding] = set
	}
	if old := f.routes[prefix]; old.set != set {
		set.routes++
		f.replace(prefix, old, set)
	}
}

// withdraw removes a mapping, or a plain route, but not one for the other: when
// the VPs change, a prefix can enter one table before it leaves the other.
func (f *feed) withdraw(prefix netip.Prefix, mapping bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if old := f.routes[prefix]; old.set != nil && isExternal(old.set.Kind) != mapping {
		f.replace(prefix, old, nil)
	}
}

func (f *feed) replace(prefix netip.Prefix, old route, set *sharedSet) {
	if old.set != nil {
		if old.set.routes--; old.set.routes == 0 {
			delete(f.sets, old.set.encoding)
		}
	}
	f.routes[prefix] = route{set: set, queued: true}
	if !old.queued {
		f.enqueue(prefix)
	}
}

// markSynced queues Synced, once, behind all that is known so far.
func (f *feed) markSynced() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.synced {
		f.synced = true
		f.enqueue(netip.Prefix{})
	}
}

func (f *feed) enqueue(prefix netip.Prefix) {
	f.queue = append(f.queue, prefix)
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// take appends a frame's worth from the queue to an empty batch.
func (f *feed) take(batch []wire.Update) (_ []wire.Update, synced bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := min(len(f.queue), wire.MaxBatch)
	for _, prefix := range f.queue[:n] {
		switch set := f.routes[prefix].set; {
		case !prefix.IsValid():
			synced = true
		case set == nil:
			delete(f.routes, prefix)
			batch = append(batch, wire.Update{Prefix: prefix})
		default:
			f.routes[prefix] = route{set: set}
			batch = append(batch, wire.Update{Prefix: prefix, Set: &set.PathSet})
		}
	}
	if f.queue = f.queue[n:]; len(f.queue) == 0 {
		f.queue = nil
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
			time.Sleep(gather)
		}
	}
}

// countByNeighbor returns how many prefixes each neighbour has a best path to.
func (f *feed) countByNeighbor() map[netip.Addr]uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	counts := map[netip.Addr]uint64{}
	for _, set := range f.sets {
		for _, path := range set.Paths {
			counts[path.Neighbor] += set.routes
		}
	}
	return counts
}
