package state

import (
	"maps"
	"net/netip"
	"slices"

	bolt "go.etcd.io/bbolt"

	"cairn/internal/config"
)

// pinsBucket maps an APT prefix, as its address and then its length, to its
// public key. It appears with the first pin.
var pinsBucket = []byte("pins")

func walkPins(tx *bolt.Tx, visit func(netip.Prefix, config.PublicKey)) error {
	pins := tx.Bucket(pinsBucket)
	if pins == nil {
		return nil
	}
	defer unmap(tx)
	return pins.ForEach(func(name, key []byte) error {
		var prefix netip.Prefix
		if prefix.UnmarshalBinary(name) != nil || !prefix.IsValid() || len(key) != len(config.PublicKey{}) {
			return damaged("a pinned key cannot be read")
		}
		visit(prefix, config.PublicKey(key))
		return nil
	})
}

// Pins returns the key that is pinned for each APT prefix.
func (f *File) Pins() (map[netip.Prefix]config.PublicKey, error) {
	pins := map[netip.Prefix]config.PublicKey{}
	return pins, f.view(func(tx *bolt.Tx) error {
		return walkPins(tx, func(prefix netip.Prefix, key config.PublicKey) { pins[prefix] = key })
	})
}

// SavePins adds or replaces pins in one transaction, and returns once it is on
// the disk.
func (f *File) SavePins(pins map[netip.Prefix]config.PublicKey) error {
	return f.update(pinsBucket, func(bucket *records) error {
		// Out of order, bbolt takes quadratic time.
		for _, prefix := range slices.SortedFunc(maps.Keys(pins), netip.Prefix.Compare) {
			key := pins[prefix]
			if err := bucket.put(append(prefix.Addr().AsSlice(), byte(prefix.Bits())), key[:]); err != nil {
				return err
			}
		}
		return nil
	})
}
