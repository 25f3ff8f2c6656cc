package state

import (
	"bytes"
	"compress/gzip"
	"io"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *File {
	t.Helper()
	f, err := Open(dir)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func write(t *testing.T, f *File, b *Batch) {
	t.Helper()
	if conflict := b.Sort(); conflict != nil {
		t.Fatal(conflict)
	}
	must(t, f.Compare(b))
	must(t, f.Write(b))
}

func contents(t *testing.T, f *File) map[Key]Target {
	t.Helper()
	all := map[Key]Target{}
	must(t, f.Scan(func(k Key, target Target) bool { all[k] = target; return true }))
	return all
}

func via(kind Kind, addrs ...string) Target {
	t := Target{Kind: kind}
	for _, addr := range addrs {
		t.Hops = append(t.Hops, netip.MustParseAddr(addr))
	}
	return t
}

func prefix(text string) Key { return PrefixKey(netip.MustParsePrefix(text)) }

// fixture is what testdata/version1.db.gz holds.
var fixture = map[Key]Target{
	prefix("0.0.0.0/0"):       via(Unicast, "192.0.2.2", "2001:db8::2"),
	prefix("198.51.100.0/24"): via(Blackhole),
	prefix("198.51.100.0/25"): via(Unreachable),
	prefix("203.0.113.16/28"): via(Overlay, "192.0.2.130"),
	prefix("2001:db8:9::/48"): {Unicast, via(Unicast, "fe80::1").Hops, "wan0"},

	IdentifierKey(netip.MustParseAddr("2001:db8:5:0:2000:0:1:87")): via(ILA, "2001:db8:a:2::", "2001:db8:a:3::"),
}

func version1(t testing.TB) []byte {
	t.Helper()
	packed, err := os.ReadFile("testdata/version1.db.gz")
	must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	data, err := io.ReadAll(r)
	must(t, err)
	return data
}

func dirWith(t *testing.T, data []byte) (dir, path string) {
	t.Helper()
	dir = t.TempDir()
	path = filepath.Join(dir, fileName)
	must(t, os.WriteFile(path, data, 0o644))
	return dir, path
}

func TestVersion1Opens(t *testing.T) {
	dir, path := dirWith(t, version1(t))
	if got := contents(t, open(t, dir)); !reflect.DeepEqual(got, fixture) {
		t.Errorf("got %v", got)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is not private: %v, %v", info, err)
	}
}

func TestBatchesAgainstAMap(t *testing.T) {
	rng, dir := rand.New(rand.NewPCG(1, 1)), t.TempDir()
	f, model := open(t, dir), map[Key]Target{}
	for round := range 60 {
		b, next, chosen := NewBatch(), maps.Clone(model), map[Key]bool{}
		deletes := []float64{0, 0.5, 1}[rng.IntN(3)]
		for range 1 << rng.IntN(14) {
			addr := netip.AddrFrom16([16]byte{0x20, byte(rng.IntN(4)), 15: byte(rng.Uint32())})
			key := [...]Key{
				IdentifierKey(addr),
				PrefixKey(netip.PrefixFrom(addr, 128)),
				PrefixKey(netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(rng.Uint32())}), 16+rng.IntN(4))),
			}[rng.IntN(3)]
			switch {
			case chosen[key]:
			case rng.Float64() < deletes:
				b.Delete(key)
				delete(next, key)
			default:
				next[key] = Target{Kind: Unicast, Hops: []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, byte(rng.Uint32())})}}
				b.Put(key, next[key], 0)
			}
			chosen[key] = true
		}
		if write(t, f, b); rng.IntN(4) == 0 {
			b.Invert()
			must(t, f.Write(b))
		} else {
			model = next
		}
		if round%10 == 0 {
			must(t, f.Close())
			f = open(t, dir)
		}
		if got := contents(t, f); !reflect.DeepEqual(got, model) {
			t.Fatalf("round %d: %d entries differ from the model's %d", round, len(got), len(model))
		}
	}
}

func TestLaterKindsAreKept(t *testing.T) {
	for _, later := range [][]byte{{byte(kinds)}, {byte(Unicast), 99, 1, 7}} {
		f, b := open(t, t.TempDir()), NewBatch()
		b.add(Row{Key: prefix("10.0.0.0/8"), Target: b.intern(later)})
		write(t, f, b)
		b = NewBatch()
		b.Put(prefix("10.0.0.0/9"), via(Blackhole), 0)
		write(t, f, b)

		b = NewBatch()
		b.Delete(prefix("10.0.0.0/8"))
		must(t, f.Compare(b))
		if ref := b.Before[0]; b.encoded[ref] != string(later) || b.Target(ref).Kind != Unknown {
			t.Errorf("%v became %q, read as %v", later, b.encoded[ref], b.Target(ref))
		}
	}
}

func TestSecondOpenIsRefused(t *testing.T) {
	dir := t.TempDir()
	open(t, dir)
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "another daemon") {
		t.Errorf("got %v", err)
	}
}
