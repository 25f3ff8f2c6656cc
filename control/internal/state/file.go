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
	"runtime/debug"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sys/unix"
)

const (
	fileName = "state.db"
	version  = 1
	// mapBytes of address space spare bbolt from mapping the file again as it
	// grows, which copies the whole transaction and waits for every reader.
	mapBytes = 4 << 30
)

var (
	metaBucket    = []byte("meta")
	versionKey    = []byte("version") // in decimal
	entriesBucket = []byte("entries") // chunks; its sequence is the number of entries
)

// File is an open state file. Its methods may be called from any goroutine.
type File struct {
	path string
	dir  *os.File // locked
	db   *bolt.DB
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
	if err := f.guard(f.open); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *File) open() error {
	if err := unix.Flock(int(f.dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return err
	}
	info, err := os.Stat(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = f.create()
	case err == nil:
		if err = f.verify(info.Size()); err == nil && info.Mode().Perm()&0o077 != 0 {
			err = os.Chmod(f.path, 0o600)
		}
	}
	if err != nil {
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
	db, err := bolt.Open(draft, 0o600, &bolt.Options{Timeout: time.Second})
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		entries, err := tx.CreateBucket(entriesBucket)
		if err != nil {
			return err
		}
		return errors.Join(meta.Put(versionKey, []byte(strconv.Itoa(version))), entries.Put(lastBound[:], new(encoder).encode(lastBound, nil)))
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
	if f.db != nil {
		err = f.db.Close()
	}
	return errors.Join(err, f.dir.Close())
}

// unmap takes the pages that a pass has read out of the daemon's resident
// memory. They stay in the page cache, so failure costs nothing but the saving.
func unmap(tx *bolt.Tx) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
}

// damage is a fault in the file's contents.
type damage struct{ error }

// guard runs a use of the file, and gives its failure a cause and a cure.
// bbolt trusts its pages, so damage can show as a panic or a memory fault.
func (f *File) guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damage{fmt.Errorf("%v", cause)}
		}
		err = f.explain(err)
	}()
	return use()
}

func (f *File) explain(err error) error {
	_, damaged := errors.AsType[damage](err)
	switch {
	case err == nil:
		return nil
	case damaged, errors.Is(err, errChunk):
		return fmt.Errorf("the state file %q is damaged (%w) and is left as it is; restore a copy, or move it away to start with no stored entries", f.path, err)
	case errors.Is(err, unix.EWOULDBLOCK), errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("another daemon uses the state file %q; stop it, or give this one its own state_dir", f.path)
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		return fmt.Errorf("the disk that holds the state file %q is full, and nothing was changed; free some space and try again", f.path)
	}
	return fmt.Errorf("the state file %q: %w", f.path, err)
}
