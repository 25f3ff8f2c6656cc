package state

import (
	"strconv"

	bolt "go.etcd.io/bbolt"
)

var counterKey = []byte("counter") // in decimal

// Counter returns the number that keeps a Client's messages fresh across
// restarts, or zero if none was saved.
func (f *File) Counter() (n uint64, err error) {
	err = f.view(func(tx *bolt.Tx) (err error) {
		if text := tx.Bucket(metaBucket).Get(counterKey); text != nil {
			if n, err = strconv.ParseUint(string(text), 10, 64); err != nil {
				return damaged("the message counter cannot be read")
			}
		}
		return nil
	})
	return n, err
}

// SaveCounter returns once the number is on the disk.
func (f *File) SaveCounter(n uint64) error {
	return f.update(metaBucket, func(meta *records) error { return meta.put(counterKey, strconv.AppendUint(nil, n, 10)) })
}
