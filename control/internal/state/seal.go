package state

import (
	"hash/crc32"

	bolt "go.etcd.io/bbolt"
)

// The seal is the sum of a checksum of each record, in whichever bucket, so it
// shows one that is altered, lost or stale. It is kept as the sequence of the
// meta bucket. A file with zero there gets its seal with the next write.
const emptySeal = 1 << 63

func recordSum(bucket, key, value []byte) uint64 {
	sum := crc32.ChecksumIEEE(appendSized(appendSized(nil, bucket), key))
	return uint64(crc32.Update(sum, crc32.IEEETable, value))
}

func sumRecords(tx *bolt.Tx) (seal uint64, err error) {
	seal = emptySeal
	err = tx.ForEach(func(name []byte, bucket *bolt.Bucket) error {
		return bucket.ForEach(func(key, value []byte) error {
			seal += recordSum(name, key, value)
			return nil
		})
	})
	return seal, err
}

func checkSeal(tx *bolt.Tx) error {
	found, err := sumRecords(tx)
	if seal := tx.Bucket(metaBucket).Sequence(); err == nil && seal != 0 && seal != found {
		return damaged("its records fail their checksum")
	}
	return err
}

// records is a bucket whose changes keep the seal true.
type records struct {
	name   []byte
	bucket *bolt.Bucket
	seal   uint64
}

// changeRecords makes the bucket if it is absent.
func changeRecords(tx *bolt.Tx, name []byte, change func(*records) error) (err error) {
	meta := tx.Bucket(metaBucket)
	r := &records{name: name, seal: meta.Sequence()}
	if r.seal == 0 {
		if r.seal, err = sumRecords(tx); err != nil {
			return err
		}
	}
	if r.bucket, err = tx.CreateBucketIfNotExists(name); err != nil {
		return err
	}
	if err := change(r); err != nil {
		return err
	}
	return meta.SetSequence(r.seal)
}

func (r *records) put(key, value []byte) error {
	r.forget(key)
	r.seal += recordSum(r.name, key, value)
	return r.bucket.Put(key, value)
}

func (r *records) delete(key []byte) error {
	r.forget(key)
	return r.bucket.Delete(key)
}

func (r *records) forget(key []byte) {
	if old := r.bucket.Get(key); old != nil {
		r.seal -= recordSum(r.name, key, old)
	}
}
