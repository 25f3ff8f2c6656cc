package state

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"cairn/internal/config"
	"cairn/internal/ila"
	"cairn/internal/lab/labtest"
)

func TestRefusedFilesAreLeftAlone(t *testing.T) {
	good := version1(t)
	_, path := dirWith(t, good)
	db, err := bolt.Open(path, 0o600, nil)
	must(t, err)
	err = db.Update(func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(versionKey, []byte("2")) })
	must(t, errors.Join(err, db.Close()))
	newer, err := os.ReadFile(path)
	must(t, err)

	const metaPages = 2 * 4096
	for name, c := range map[string]struct {
		data []byte
		want string
	}{
		"newer":       {newer, "format version 2"},
		"empty":       {[]byte{}, "damaged"},
		"text":        {bytes.Repeat([]byte("text"), 9000), "damaged"},
		"cut short":   {good[:metaPages+4096], "damaged"},
		"one bit":     {bytes.ReplaceAll(good, []byte("wan0"), []byte("wan1")), "damaged"},
		"pages wiped": {append(good[:metaPages:metaPages], make([]byte, len(good)-metaPages)...), "damaged"},
	} {
		dir, path := dirWith(t, c.data)
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%s: got %v, want %q and the path", name, err, c.want)
		}
		if after, err := os.ReadFile(path); err != nil || !bytes.Equal(after, c.data) {
			t.Errorf("%s: the file was changed (%v)", name, err)
		}
	}
}

// furnished returns a file with every kind of record, trees of two levels, free
// pages, and a last transaction that matters.
func furnished(t *testing.T) *File {
	t.Helper()
	f, b := open(t, t.TempDir()), NewBatch()
	for i := range 1500 {
		b.Put(prefix(fmt.Sprintf("198.18.%d.%d/32", i>>8, i&255)), via(Unicast, fmt.Sprint("192.0.2.", 1+i%3)), 0)
	}
	write(t, f, b)
	var clients []Client
	for i := range 100 {
		clients = append(clients, Client{ID: fmt.Sprintf("c%03d", i), Secret: fmt.Sprintf("%026d", i), IPv4: netip.MustParsePrefix(fmt.Sprintf("203.0.113.%d/32", i))})
	}
	network := netip.MustParsePrefix("2001:db8:7::/64")
	must(t, f.WriteClients(clients, nil))
	must(t, f.SavePins(map[netip.Prefix]config.PublicKey{network: {1, 2, 3}}))
	must(t, f.SaveIndexes(ila.Indexes{network: {Device: network, HoldDown: time.Hour}}))
	must(t, f.SaveCounter(1234567))
	must(t, f.WriteClients(nil, []string{"c007"}))
	return f
}

// everything is all that a file gives the daemon.
func everything(f *File) (string, error) {
	var all []byte
	scanned := f.Scan(func(k Key, target Target) bool { all = target.appendTo(append(all, k[:]...)); return true })
	listed := f.Clients(func(c Client) { all = append(append(all, c.ID...), c.encode()...) })
	pins, pinned := f.Pins()
	indexes, indexed := f.Indexes()
	counter, counted := f.Counter()
	return fmt.Sprint(string(all), pins, indexes, counter), errors.Join(scanned, listed, pinned, indexed, counted)
}

func bytesOf(t *testing.T, f *File) []byte {
	t.Helper()
	data, err := os.ReadFile(f.path)
	must(t, err)
	return data[:f.head.bytes()]
}

// Damage either misses all that is in use, or has the file refused.
func TestFaultDamageIsNeverSilent(t *testing.T) {
	f := furnished(t)
	want, err := everything(f)
	must(t, err)
	good, pageBytes := bytesOf(t, f), int(f.head.pageBytes)
	dir, path := dirWith(t, nil)
	refused, harmless := 0, 0
	try := func(what string, harm func(data []byte) []byte) {
		data := harm(slices.Clone(good))
		must(t, os.Remove(path)) // ext4 would flush a file that is overwritten
		must(t, os.WriteFile(path, data, 0o600))
		f, err := Open(dir)
		if err == nil {
			harmless++
			if got, err := everything(f); err != nil || got != want {
				t.Fatalf("%s: the file opened with other contents (%v)", what, err)
			}
			must(t, f.Close())
			return
		}
		refused++
		if !strings.Contains(err.Error(), "move it away") && !strings.Contains(err.Error(), "move the file away") {
			t.Fatalf("%s: no cure in %q", what, err)
		}
		if after, err := os.ReadFile(path); err != nil || !bytes.Equal(after, data) {
			t.Fatalf("%s: the file was changed (%v)", what, err)
		}
	}
	rng := rand.New(rand.NewPCG(8, 8))
	for start := 0; start < len(good); start += pageBytes {
		try(fmt.Sprint("cut at ", start), func(b []byte) []byte { return b[:start] })
		try(fmt.Sprint("zeros at ", start), func(b []byte) []byte { clear(b[start:][:pageBytes]); return b })
		for from := 0; from < len(good); from += pageBytes {
			try(fmt.Sprint("the page at ", from, " also at ", start), func(b []byte) []byte {
				copy(b[start+8:start+pageBytes], good[from+8:]) // under the right number
				if from < 2*pageBytes && start < 2*pageBytes {
					b[start+pageHeader]++ // two sound heads would be a sound, older file
				}
				return b
			})
		}
		// Links and lengths are at the start of a page, and get most of the flips.
		used := len(bytes.TrimRight(good[start:][:pageBytes], "\x00"))
		for i := range labtest.Scale(40, 1500) {
			bit := 8*start + rng.IntN(8*[]int{pageHeader, 128, max(1, used), max(1, used)}[i%4])
			try(fmt.Sprint("bit ", bit), func(b []byte) []byte { b[bit/8] ^= 1 << (bit % 8); return b })
		}
	}
	if t.Logf("%d refused, %d harmless", refused, harmless); refused == 0 || harmless == 0 {
		t.Error("the damage was all of one kind")
	}
}

func TestWhatIsNoFileIsRefused(t *testing.T) {
	for name, put := range map[string]func(path string) error{
		"a directory":   func(path string) error { return os.Mkdir(path, 0o700) },
		"a broken link": func(path string) error { return os.Symlink("unmounted/"+fileName, path) },
	} {
		dir := t.TempDir()
		must(t, put(filepath.Join(dir, fileName)))
		if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "must be a file") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestDamageWhileOpen(t *testing.T) {
	for name, harm := range map[string]func(f *File, good []byte) error{
		"removed":   func(f *File, _ []byte) error { return os.Remove(f.path) },
		"emptied":   func(f *File, _ []byte) error { return os.Truncate(f.path, 0) },
		"cut short": func(f *File, _ []byte) error { return os.Truncate(f.path, 3*int64(f.head.pageBytes)) },
		"restored":  func(f *File, _ []byte) error { return os.WriteFile(f.path, version1(t), 0o600) },
		"replaced": func(f *File, good []byte) error {
			return errors.Join(os.Remove(f.path), os.WriteFile(f.path, good, 0o600))
		},
		"pages wiped": func(f *File, good []byte) error {
			clear(good[2*f.head.pageBytes:])
			return os.WriteFile(f.path, good, 0o600)
		},
	} {
		f := furnished(t)
		must(t, harm(f, bytesOf(t, f)))
		before, _ := os.ReadFile(f.path)
		// Twice, since the first failure must leave no lock held.
		for range 2 {
			_, unread := everything(f)
			if unsaved := f.SaveCounter(1); unsaved == nil || unread == nil || !strings.Contains(unsaved.Error(), f.path) {
				t.Errorf("%s: a write gave %v, and a read %v", name, unsaved, unread)
			}
		}
		must(t, f.Close())
		if after, _ := os.ReadFile(f.path); !bytes.Equal(before, after) {
			t.Errorf("%s: the file was changed", name)
		}
	}
}

func TestAVisitorsPanicIsNotDamage(t *testing.T) {
	f := furnished(t)
	defer func() {
		if cause := recover(); cause != "out of memory" {
			t.Errorf("the panic was %v", cause)
		}
	}()
	t.Error(f.Scan(func(Key, Target) bool { panic("out of memory") }))
}
