// Package state keeps what operators add to a running daemon in one bbolt
// file. A batch of changes is one transaction, so after a crash it is there
// whole or not at all. Buckets that this version does not know are left alone.
package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

const (
	fileName = "state.db"
	version  = 1
	// mapBytes of address space spare bbolt from mapping the file again as it
	// grows, which copies the whole transaction.
	mapBytes = 4 << 30
)

var (
	metaBucket    = []byte("meta")
	versionKey    = []byte("version") // in decimal
	entriesBucket = []byte("entries") // chunks; its sequence is the number of entries
)

// File is an open state file. Its methods may be called from any goroutine, and
// take turns.
type File struct {
	path     string
	dir      *os.File // locked
	raw      *os.File
	identity fs.FileInfo

	mu       sync.Mutex
	db       *bolt.DB
	head     head  // as this daemon last left it
	visiting bool  // a function of the caller's is running
	crashed  error // why bbolt panicked, after which it may hold its locks for ever
}

// Open locks a directory and opens the state file in it, making either if it
// is absent. It writes nothing to a file that it refuses.
func Open(dir string) (*File, error) {
	f := &File{path: filepath.Join(dir, fileName)}
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		f.dir, err = os.Open(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("state_dir: %w; choose a directory that this user can write", err)
	}
	if err = f.explain(f.open()); err == nil {
		err = f.view(checkRecords)
	}
	if err == nil && f.identity.Mode().Perm()&0o077 != 0 {
		err = f.explain(f.raw.Chmod(0o600))
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *File) open() (err error) {
	if err := unix.Flock(int(f.dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return err
	}
	// A link to a disk that is not mounted must not pass for a first start.
	if _, err := os.Lstat(f.path); errors.Is(err, fs.ErrNotExist) {
		if err := f.create(); err != nil {
			return err
		}
	}
	if f.raw, err = os.OpenFile(f.path, os.O_RDWR, 0); err != nil {
		return fmt.Errorf("%w; it must be a file that this user can write", errors.Unwrap(err))
	}
	if f.identity, err = f.raw.Stat(); err != nil {
		return err
	}
	if f.head, err = f.readHead(); err != nil {
		return err
	}
	if err := checkPages(f.raw, f.head); err != nil {
		return err
	}
	if f.db, err = bolt.Open(f.path, 0o600, &bolt.Options{Timeout: time.Second, InitialMmapSize: mapBytes}); err == nil {
		f.db.AllocSize = 1 << 20
	}
	return err
}

// create builds the file under another name, so that one which is empty or
// incomplete under its own name is known to be damaged.
func (f *File) create() error {
	draft := f.path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	defer func() { _ = os.Remove(draft) }() // it is there only after a failure
	db, err := bolt.Open(draft, 0o600, &bolt.Options{Timeout: time.Second})
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		if err := meta.Put(versionKey, []byte(strconv.Itoa(version))); err != nil {
			return err
		}
		return changeRecords(tx, entriesBucket, func(r *records) error { return r.put(lastBound[:], new(encoder).encode(lastBound, nil)) })
	})
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, f.path); err != nil {
		return err
	}
	return f.dir.Sync()
}

// Close releases the file and the directory.
func (f *File) Close() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.db != nil && f.crashed == nil {
		err = f.db.Close()
	}
	if f.raw != nil {
		err = errors.Join(err, f.raw.Close())
	}
	return errors.Join(err, f.dir.Close())
}
