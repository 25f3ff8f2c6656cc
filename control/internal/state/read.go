package state

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"cairn/internal/config"
)

// maxRemembered bounds the decoded targets that a scan keeps at hand.
const maxRemembered = 1 << 16

// verify reads the whole file without the right to write it.
func (f *File) verify(size int64) error {
	if size == 0 {
		return damage{errors.New("it is empty")}
	}
	db, err := bolt.Open(f.path, 0, &bolt.Options{ReadOnly: true, PreLoadFreelist: true, Timeout: time.Second})
	if _, system := errors.AsType[syscall.Errno](err); system || errors.Is(err, bolterrors.ErrTimeout) {
		return err
	} else if err != nil {
		return damage{err}
	}
	defer db.Close()
	return db.View(func(tx *bolt.Tx) error {
		if tx.Size() > size {
			return damage{errors.New("it is cut short")}
		}
		if err := checkVersion(tx); err != nil {
			return err
		}
		if err := walk(tx, func(item) bool { return true }); err != nil {
			return err
		}
		if err := walkClients(tx, func(Client) {}); err != nil {
			return err
		}
		if err := walkPins(tx, func(netip.Prefix, config.PublicKey) {}); err != nil {
			return err
		}
		// Last, because it runs on a goroutine that guard does not cover.
		var fault error
		for err := range tx.Check() {
			fault = cmp.Or(fault, error(damage{err}))
		}
		return fault
	})
}

func checkVersion(tx *bolt.Tx) error {
	found := 0
	if meta := tx.Bucket(metaBucket); meta != nil {
		found, _ = strconv.Atoi(string(meta.Get(versionKey))) // zero if it is no number
	}
	switch {
	case found > version:
		return fmt.Errorf("it has format version %d, and this Cairn reads up to %d; run the newer Cairn, or move the file away to start with no stored entries", found, version)
	case found < 1:
		return damage{errors.New("it has no format version")}
	}
	return nil
}

// walk visits the entries in order, and checks that none has gone missing.
func walk(tx *bolt.Tx, visit func(item) bool) (err error) {
	entries := tx.Bucket(entriesBucket)
	if entries == nil || entries.Get(lastBound[:]) == nil {
		return damage{errors.New("its entries are missing")}
	}
	defer unmap(tx)
	var items []item
	var count uint64
	cursor := entries.Cursor()
	for bound, chunk := cursor.First(); bound != nil; bound, chunk = cursor.Next() {
		if items, err = decode(items[:0], bound, chunk); err != nil {
			return err
		}
		for _, it := range items {
			if !visit(it) {
				return nil
			}
		}
		count += uint64(len(items))
	}
	if count != entries.Sequence() {
		return damage{fmt.Errorf("it has %d entries of %d", count, entries.Sequence())}
	}
	return nil
}

// Scan visits the entries in order until visit returns false. It sees a batch
// that is written meanwhile either whole or not at all.
func (f *File) Scan(visit func(Key, Target) bool) error {
	targets := map[string]Target{}
	return f.guard(func() error {
		return f.db.View(func(tx *bolt.Tx) error {
			return walk(tx, func(it item) bool {
				target, known := targets[string(it.target)]
				if !known {
					if len(targets) == maxRemembered {
						clear(targets)
					}
					target = decodeTarget(it.target)
					targets[string(it.target)] = target
				}
				return visit(it.key, target)
			})
		})
	})
}

// Get returns one entry.
func (f *File) Get(key Key) (target Target, found bool, err error) {
	b := NewBatch()
	b.Delete(key)
	if err := f.Compare(b); err != nil {
		return Target{}, false, err
	}
	return b.Target(b.Before[0]), b.Before[0] != None, nil
}
