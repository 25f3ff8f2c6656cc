package state

import (
	"bytes"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Compare fills in what a sorted batch would replace, and changes nothing.
func (f *File) Compare(b *Batch) error {
	b.Before = make([]Ref, len(b.Rows))
	return f.view(func(tx *bolt.Tx) error {
		return eachChunk(tx.Bucket(entriesBucket), b.Rows, func(_ Key, old []item, from, to int) error {
			for i := from; i < to; i++ {
				for len(old) > 0 && compare(&old[0].key, &b.Rows[i].Key) < 0 {
					old = old[1:]
				}
				if len(old) > 0 && old[0].key == b.Rows[i].Key {
					b.Before[i] = b.intern(old[0].target)
				}
			}
			return nil
		})
	})
}

// Write stores a batch, and returns once it is on the disk. Nothing else may
// have been written since the batch went through Compare.
func (f *File) Write(b *Batch) error {
	return f.update(entriesBucket, func(entries *records) error {
		w := writer{batch: b, entries: entries, count: entries.bucket.Sequence()}
		for _, encoded := range b.encoded {
			w.targets = append(w.targets, []byte(encoded))
		}
		if err := eachChunk(entries.bucket, b.Rows, w.rewrite); err != nil {
			return err
		}
		return entries.bucket.SetSequence(w.count)
	})
}

// eachChunk visits the chunks that sorted rows fall in, with the range of rows
// for each.
func eachChunk(entries *bolt.Bucket, rows []Row, visit func(bound Key, old []item, from, to int) error) (err error) {
	if len(rows) > chunkEntries {
		defer unmap(entries.Tx())
	}
	var old []item
	for from, to := 0, 0; from < len(rows); from = to {
		bound, chunk := entries.Cursor().Seek(rows[from].Key[:])
		if old, err = decode(old[:0], bound, chunk); err != nil {
			return err
		}
		for to = from + 1; to < len(rows) && bytes.Compare(rows[to].Key[:], bound) <= 0; {
			to++
		}
		if err := visit(Key(bound), old, from, to); err != nil {
			return err
		}
	}
	return nil
}

type writer struct {
	encoder
	batch   *Batch
	targets [][]byte
	entries *records
	count   uint64
	pending []item
}

// rewrite merges rows into a chunk, splitting new chunks off its front.
func (w *writer) rewrite(bound Key, old []item, from, to int) error {
	rows := w.batch.Rows[from:to]
	if slices.EqualFunc(rows, w.batch.Before[from:to], func(row Row, before Ref) bool { return row.Target == before }) {
		return nil
	}
	w.count -= uint64(len(old))
	for w.pending = w.pending[:0]; len(old) > 0 || len(rows) > 0; {
		if len(rows) == 0 || len(old) > 0 && compare(&old[0].key, &rows[0].Key) < 0 {
			w.pending, old = append(w.pending, old[0]), old[1:]
		} else {
			if len(old) > 0 && old[0].key == rows[0].Key {
				old = old[1:]
			}
			if rows[0].Target != None {
				w.pending = append(w.pending, item{rows[0].Key, w.targets[rows[0].Target]})
			}
			rows = rows[1:]
		}
		if len(w.pending) == 2*chunkEntries {
			if err := w.put(w.pending[chunkEntries-1].key, w.pending[:chunkEntries]); err != nil {
				return err
			}
			w.pending = slices.Delete(w.pending, 0, chunkEntries)
		}
	}
	if len(w.pending) == 0 && bound != lastBound {
		return w.entries.delete(bound[:])
	}
	return w.put(bound, w.pending)
}

func (w *writer) put(bound Key, items []item) error {
	w.count += uint64(len(items))
	return w.entries.put(bound[:], w.encode(bound, items))
}
