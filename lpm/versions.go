package lpm

import "slices"

// versions is the copy-on-write store under every table: a root array that
// leads to blocks in an arena. A changed block is copied. The root is too big
// to copy at each commit, so two take turns, and each catches up on the few
// entries that it missed.
type versions struct {
	*arena
	root    []uint32 // the newest: private if editing, else the newest view's
	other   []uint32 // the root before it
	changed []uint32 // where they differ, unless too many to be worth listing
	editing bool     // there are changes that no view has
	pinned  bool     // a view may still be reading other
	expired int      // retired blocks that the newest view does not hold
}

func newVersions(rootSize int) versions {
	return versions{arena: newArena(), root: make([]uint32, rootSize), editing: true}
}

// edit makes the root private.
func (v *versions) edit() {
	if v.editing {
		return
	}
	switch {
	case v.pinned || len(v.other) != len(v.root):
		v.other = slices.Clone(v.root)
	case v.listFull():
		copy(v.other, v.root)
	default:
		for _, i := range v.changed {
			v.other[i] = v.root[i]
		}
	}
	v.root, v.other, v.changed = v.other, v.root, v.changed[:0]
	v.editing = true
}

func (v *versions) listFull() bool { return len(v.changed) > len(v.root)/16 }

// set changes an entry of the root, which must be private.
func (v *versions) set(i, entry uint32) {
	v.root[i] = entry
	if !v.listFull() {
		v.changed = append(v.changed, i)
	}
}

// replaceRoot installs a private root of another size.
func (v *versions) replaceRoot(root []uint32) { v.root, v.other = root, nil }

// seal ends the editing: the root now belongs to a view.
func (v *versions) seal() {
	v.editing, v.pinned, v.expired = false, true, len(v.retired)
}

// release reuses all that only views before the newest hold.
func (v *versions) release() {
	v.reclaim(v.expired)
	v.pinned, v.expired = false, 0
}

func (v *versions) bytes() int { return v.arena.bytes() + 4*(len(v.root)+len(v.other)) }
