package state

import (
	"encoding/json"

	bolt "go.etcd.io/bbolt"

	"cairn/internal/ila"
)

var indexesKey = []byte("locator-indexes") // in JSON

// Indexes returns the ILA locator indexes that were in use or held down.
func (f *File) Indexes() (ila.Indexes, error) {
	indexes := ila.Indexes{}
	err := f.view(func(tx *bolt.Tx) error {
		if text := tx.Bucket(metaBucket).Get(indexesKey); text != nil && json.Unmarshal(text, &indexes) != nil {
			return damaged("the locator indexes cannot be read")
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return indexes, nil
}

// SaveIndexes returns once they are on the disk.
func (f *File) SaveIndexes(indexes ila.Indexes) error {
	text, err := json.Marshal(indexes)
	if err != nil {
		return err
	}
	return f.update(metaBucket, func(meta *records) error { return meta.put(indexesKey, text) })
}
