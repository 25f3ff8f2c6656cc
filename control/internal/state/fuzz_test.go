package state

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"testing"
)

// The entries get a true checksum, so that they reach the decoder.
func FuzzChunk(f *testing.F) {
	var items []item
	for key, target := range fixture {
		items = append(items, item{key, target.appendTo(nil)})
	}
	slices.SortFunc(items, func(a, b item) int { return compare(&a.key, &b.key) })
	chunk := new(encoder).encode(lastBound, items)
	f.Add(chunk[:len(chunk)-4])
	f.Add([]byte{17, 0, 200, 0, 0})
	f.Fuzz(func(t *testing.T, entries []byte) {
		first, err := decode(nil, lastBound[:], binary.BigEndian.AppendUint32(slices.Clone(entries), checksum(lastBound[:], entries)))
		if err != nil {
			return
		}
		second, err := decode(nil, lastBound[:], new(encoder).encode(lastBound, first))
		if err != nil || !slices.EqualFunc(first, second, func(a, b item) bool { return a.key == b.key && bytes.Equal(a.target, b.target) }) {
			t.Errorf("%v is written and read as %v, %v", first, second, err)
		}
	})
}

func FuzzRecord(f *testing.F) {
	f.Add(fixture[prefix("2001:db8:9::/48")].appendTo(nil))
	f.Add(fixture[prefix("0.0.0.0/0")].appendTo(nil))
	f.Add(Client{Secret: "pw", IPv4: netip.MustParsePrefix("203.0.113.16/28"), IPv6: netip.MustParsePrefix("2001:db8:100::/56")}.encode())
	f.Fuzz(func(t *testing.T, record []byte) {
		if target := decodeTarget(record); !reflect.DeepEqual(decodeTarget(target.appendTo(nil)), target) {
			t.Errorf("%v changes when it is written and read", target)
		}
		if first, err := decodeClient([]byte("a"), record); err == nil {
			if second, err := decodeClient([]byte("a"), first.encode()); err != nil || second != first {
				t.Errorf("%v is written and read as %v, %v", first, second, err)
			}
		}
	})
}

// The input is a list of changes to a sound file: two bytes for the place, and one to put there.
func FuzzPages(f *testing.F) {
	good := version1(f)
	h, err := readHead(bytes.NewReader(good), int64(len(good)))
	must(f, err)
	good = good[:h.bytes()]
	for _, page := range []uint64{h.root, h.freelist} {
		f.Add(append(binary.BigEndian.AppendUint16(nil, uint16(page*h.pageBytes+10)), 0xff))
	}
	f.Fuzz(func(t *testing.T, changes []byte) {
		data := slices.Clone(good)
		for ; len(changes) >= 3; changes = changes[3:] {
			data[int(binary.BigEndian.Uint16(changes))%len(data)] = changes[2]
		}
		if checkPages(bytes.NewReader(data), h) != nil {
			return
		}
		// Whatever the check passes, bbolt must be able to read.
		dir, path := dirWith(t, data)
		opened, err := os.Open(dir)
		must(t, err)
		file := &File{path: path, dir: opened}
		defer file.Close()
		if file.open() == nil && file.view(checkRecords) != nil && file.crashed != nil {
			t.Error(file.crashed)
		}
	})
}
