package state

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"

	bolt "go.etcd.io/bbolt"

	"cairn/internal/config"
)

// maxRemembered bounds the decoded targets that a scan keeps at hand.
const maxRemembered = 1 << 16

// checkRecords reads all that the file holds.
func checkRecords(tx *bolt.Tx) error {
	if err := checkVersion(tx); err != nil {
		return err
	}
	return cmp.Or(
		checkSeal(tx),
		walk(tx, func(item) bool { return true }),
		walkClients(tx, func(Client) {}),
		walkPins(tx, func(netip.Prefix, config.PublicKey) {}),
	)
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
		return damaged("it has no format version")
	}
	return nil
}

// walk visits the entries in order, and checks that none has gone missing.
func walk(tx *bolt.Tx, visit func(item) bool) (err error) {
	entries := tx.Bucket(entriesBucket)
	if entries == nil || entries.Get(lastBound[:]) == nil {
		return damaged("its entries are missing")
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
		return damaged("it has %d entries of %d", count, entries.Sequence())
	}
	return nil
}

// Scan visits the entries in order until visit returns false. Visit may not use
// the file.
func (f *File) Scan(visit func(Key, Target) bool) error {
	targets := map[string]Target{}
	return f.view(func(tx *bolt.Tx) error {
		return walk(tx, func(it item) bool {
			target, known := targets[string(it.target)]
			if !known {
				if len(targets) == maxRemembered {
					clear(targets)
				}
				target = decodeTarget(it.target)
				targets[string(it.target)] = target
			}
			f.visiting = true
			more := visit(it.key, target)
			f.visiting = false
			return more
		})
	})
}

// Len returns the number of entries.
func (f *File) Len() (n int, err error) {
	err = f.view(func(tx *bolt.Tx) error {
		n = int(tx.Bucket(entriesBucket).Sequence())
		return nil
	})
	return n, err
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
