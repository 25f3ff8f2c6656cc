package speaker

import (
	"net/netip"
	"slices"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// A setTable holds one copy of each set of paths that the feed's routes have.
type setTable struct {
	byEncoding map[string]*sharedSet
	byID       map[setID]*sharedSet
	lastID     setID
	scratch    []byte

	restarting map[netip.Addr]bool
	uses       map[wire.Path]int  // of each plain path, in sets
	nextHops   map[netip.Addr]int // how many of those each neighbour has
}

// The zero setID is a withdrawal.
type setID uint32

type sharedSet struct {
	wire.PathSet
	usable   *wire.PathSet // what the parent is told
	id       setID
	encoding string
	routes   uint64
}

func newSetTable() *setTable {
	return &setTable{
		byEncoding: map[string]*sharedSet{}, byID: map[setID]*sharedSet{},
		restarting: map[netip.Addr]bool{}, uses: map[wire.Path]int{}, nextHops: map[netip.Addr]int{},
	}
}

// intern copies what it keeps of paths. A new set must be given a route.
func (t *setTable) intern(paths *wire.PathSet) *sharedSet {
	t.scratch = paths.AppendTo(t.scratch[:0])
	set := t.byEncoding[string(t.scratch)]
	if set == nil {
		for t.lastID++; t.lastID == 0 || t.byID[t.lastID] != nil; {
			t.lastID++
		}
		set = &sharedSet{PathSet: wire.PathSet{Kind: paths.Kind, Paths: slices.Clone(paths.Paths)}, id: t.lastID, encoding: string(t.scratch)}
		set.usable = t.usable(set)
		t.byEncoding[set.encoding], t.byID[set.id] = set, set
		t.countNextHops(set, +1)
	}
	return set
}

// release takes a route from a set, if the ID names one.
func (t *setTable) release(id setID) {
	set := t.byID[id]
	if set == nil {
		return
	}
	if set.routes--; set.routes == 0 {
		delete(t.byEncoding, set.encoding)
		delete(t.byID, id)
		t.countNextHops(set, -1)
	}
}

func (t *setTable) countNextHops(set *sharedSet, change int) {
	if !isExternal(set.Kind) {
		return
	}
	for _, path := range set.Paths {
		if uses := tally(t.uses, path, change); uses == 0 || uses == change {
			tally(t.nextHops, path.Neighbor, change)
		}
	}
}

// tally keeps no zeros.
func tally[K comparable](counts map[K]int, key K, change int) int {
	if counts[key] += change; counts[key] == 0 {
		delete(counts, key)
	}
	return counts[key]
}

// usable leaves out the Servers that are restarting, unless all are. Graceful
// restart lets a route outlast its Server's BGP child, but also the Server; then
// the Client joins another, and half its flows would go to the dead one.
func (t *setTable) usable(set *sharedSet) *wire.PathSet {
	if set.Kind != config.KindServer || len(set.Paths) == 1 {
		return &set.PathSet
	}
	live := slices.DeleteFunc(slices.Clone(set.Paths), func(p wire.Path) bool { return t.restarting[p.Neighbor] })
	if len(live) == 0 || len(live) == len(set.Paths) {
		return &set.PathSet
	}
	return &wire.PathSet{Kind: set.Kind, Paths: live}
}

// setRestarting returns the IDs of the sets whose usable paths have changed.
func (t *setTable) setRestarting(neighbor netip.Addr, restarting bool) (changed map[setID]bool) {
	if t.restarting[neighbor] == restarting {
		return nil
	}
	if delete(t.restarting, neighbor); restarting {
		t.restarting[neighbor] = true
	}
	changed = map[setID]bool{}
	for id, set := range t.byID {
		if usable := t.usable(set); !slices.Equal(usable.Paths, set.usable.Paths) {
			set.usable, changed[id] = usable, true
		}
	}
	return changed
}
