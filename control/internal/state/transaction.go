package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sys/unix"
)

var errTampered = errors.New("it was moved, replaced or altered while the daemon ran, so nothing can be stored; restart the daemon")

// damage is a fault in the file's contents.
type damage struct{ error }

func damaged(format string, values ...any) error { return damage{fmt.Errorf(format, values...)} }

func (f *File) view(read func(*bolt.Tx) error) error {
	return f.guard(func() error { return f.db.View(read) })
}

// update changes one bucket, and returns once that is on the disk.
func (f *File) update(bucket []byte, change func(*records) error) error {
	return f.guard(func() error {
		err := f.db.Update(func(tx *bolt.Tx) error { return changeRecords(tx, bucket, change) })
		now, unreadable := f.readHead()
		switch {
		case unreadable != nil:
			return unreadable
		case err == nil:
			f.head = now
			return nil
		case now != f.head:
			return fmt.Errorf("a write failed at its last step (%s), and may or may not have been stored; check the disk, and restart the daemon", err.Error())
		}
		// What was written in vain would keep the disk full.
		_ = f.raw.Truncate(f.head.bytes())
		return err
	})
}

// guard runs a use of the file, and gives its failure a cause and a cure. Damage
// that comes after Open can show as a panic or a memory fault in bbolt.
func (f *File) guard(use func() error) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if f.visiting {
			return // the panic is the caller's own
		}
		if cause := recover(); cause != nil {
			f.crashed = damaged("%v", cause)
			err = f.crashed
		}
		err = f.explain(err)
	}()
	if f.crashed != nil {
		return f.crashed
	}
	if err := f.checkUntouched(); err != nil {
		return err
	}
	return use()
}

// checkUntouched keeps a change from being acknowledged in a file that the next
// start will not read, and from spoiling a copy that was put in its place.
func (f *File) checkUntouched() error {
	named, err := os.Stat(f.path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(named, f.identity) {
		return errTampered
	}
	now, err := f.readHead()
	if err == nil && now != f.head {
		return errTampered
	}
	return err
}

func (f *File) readHead() (head, error) {
	info, err := f.raw.Stat()
	if err != nil {
		return head{}, err
	}
	return readHead(f.raw, info.Size())
}

func (f *File) explain(err error) error {
	_, isDamage := errors.AsType[damage](err)
	switch {
	case err == nil:
		return nil
	case isDamage:
		return fmt.Errorf("the state file %q is damaged (%w) and is left as it is; restore a copy, or move it away to start with no stored entries", f.path, err)
	case errors.Is(err, unix.EWOULDBLOCK), errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("another daemon uses the state file %q; stop it, or give this one its own state_dir", f.path)
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		return fmt.Errorf("the disk that holds the state file %q is full, and nothing was changed; free some space and try again", f.path)
	}
	return fmt.Errorf("the state file %q: %w", f.path, err)
}

// unmap takes the pages that a pass has read out of the daemon's resident
// memory. They stay in the page cache, so failure costs nothing but the saving.
func unmap(tx *bolt.Tx) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
}
