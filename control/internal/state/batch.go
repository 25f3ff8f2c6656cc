package state

import (
	"cmp"
	"runtime/debug"
	"slices"
)

// blockRows is the step by which a batch grows. One slice that grew by copying
// would need several times the memory.
const blockRows = 1 << 16

// Ref is the number of a target in a batch.
type Ref uint32

// None is the target of an entry that is absent, or is to be.
const None Ref = 0

// Row is the change of one entry. It holds no pointers, since there are millions.
type Row struct {
	Key    Key
	Target Ref
	Line   uint32 // where it was read
}

// Batch is a set of changes that happen together. Fill it, Sort it, then give
// it to a File.
type Batch struct {
	Rows   []Row
	Before []Ref // what each row replaces, once a File has seen the batch

	full    [][]Row
	targets []Target
	encoded []string
	refs    map[string]Ref
	scratch []byte
}

// NewBatch returns an empty batch.
func NewBatch() *Batch {
	return &Batch{targets: []Target{{}}, encoded: []string{""}, refs: map[string]Ref{}}
}

// Put adds or replaces an entry.
func (b *Batch) Put(key Key, t Target, line int) {
	b.scratch = t.appendTo(b.scratch[:0])
	b.add(Row{key, b.intern(b.scratch), uint32(line)})
}

// Delete removes an entry.
func (b *Batch) Delete(key Key) { b.add(Row{Key: key}) }

func (b *Batch) add(row Row) {
	if len(b.Rows) == blockRows {
		b.full, b.Rows = append(b.full, b.Rows), make([]Row, 0, blockRows)
	}
	b.Rows = append(b.Rows, row)
}

func (b *Batch) intern(encoded []byte) Ref {
	ref, known := b.refs[string(encoded)]
	if !known {
		ref = Ref(len(b.targets))
		b.targets, b.encoded = append(b.targets, decodeTarget(encoded)), append(b.encoded, string(encoded))
		b.refs[b.encoded[ref]] = ref
	}
	return ref
}

// Target returns what a number stands for.
func (b *Batch) Target(ref Ref) Target { return b.targets[ref] }

// Targets returns the number of different targets, which is also the last Ref.
func (b *Batch) Targets() int { return len(b.targets) - 1 }

// Sort orders the rows and drops exact repeats. If rows disagree about a key,
// it returns the two that show it soonest, and the batch is of no use.
func (b *Batch) Sort() (conflict []Row) {
	if len(b.full) > 1 {
		debug.FreeOSMemory() // the garbage of parsing, before the rows exist twice
	}
	b.Rows, b.full = slices.Concat(append(b.full, b.Rows)...), nil
	slices.SortFunc(b.Rows, func(x, y Row) int {
		if order := compare(&x.Key, &y.Key); order != 0 {
			return order
		}
		return cmp.Compare(x.Line, y.Line)
	})
	kept := b.Rows[:min(1, len(b.Rows))]
	for _, row := range b.Rows[len(kept):] {
		switch earlier := kept[len(kept)-1]; {
		case row.Key != earlier.Key:
			kept = append(kept, row)
		case row.Target != earlier.Target && (conflict == nil || row.Line < conflict[1].Line):
			conflict = []Row{earlier, row}
		}
	}
	b.Rows = kept
	return conflict
}

// Invert turns a written batch into the one that undoes it.
func (b *Batch) Invert() {
	for i := range b.Rows {
		b.Rows[i].Target, b.Before[i] = b.Before[i], b.Rows[i].Target
	}
}
