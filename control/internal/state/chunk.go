package state

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// A bbolt record for each entry would make a large load cost gigabytes and
// minutes. So a record is a chunk: a sorted run of entries, filed under a bound
// that none of their keys exceeds. Each entry is
//
//	byte     how many bytes its key shares with the key before
//	sized    the rest of the key's space and address, without trailing zeros
//	byte     the prefix length
//	uvarint  the number of its target in this chunk
//	sized    the target, if that number is new
//
// and the chunk ends with a CRC-32C of the bound and the entries, since bbolt
// has no checksum for data.
const chunkEntries = 256 // a chunk splits on reaching twice this

// lastBound is above every key. Its chunk is always there, even if empty.
var lastBound = Key{0xff}

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errChunk   = damaged("a record fails its checksum")
)

// item is an entry whose target is still encoded.
type item struct {
	key    Key
	target []byte
}

// encoder keeps its memory from one chunk to the next.
type encoder struct {
	buf     []byte
	numbers map[string]uint64
}

func (e *encoder) encode(bound Key, items []item) []byte {
	if e.numbers == nil {
		e.numbers = map[string]uint64{}
	}
	clear(e.numbers)
	b := e.buf[:0]
	var last Key
	for _, it := range items {
		shared := 0
		for shared < len(last)-1 && it.key[shared] == last[shared] {
			shared++
		}
		last = it.key
		b = appendSized(append(b, byte(shared)), bytes.TrimRight(last[shared:len(last)-1], "\x00"))
		b = append(b, last[len(last)-1])
		if number, known := e.numbers[string(it.target)]; known {
			b = binary.AppendUvarint(b, number)
			continue
		}
		number := uint64(len(e.numbers))
		e.numbers[string(it.target)] = number
		b = appendSized(binary.AppendUvarint(b, number), it.target)
	}
	e.buf = binary.BigEndian.AppendUint32(b, checksum(bound[:], b))
	return bytes.Clone(e.buf)
}

func checksum(bound, entries []byte) uint32 {
	return crc32.Update(crc32.Checksum(bound, castagnoli), castagnoli, entries)
}

// decode appends a chunk's entries to items. Their targets point into chunk.
func decode(items []item, bound, chunk []byte) ([]item, error) {
	end := len(chunk) - crc32.Size
	if len(bound) != len(Key{}) || end < 0 || checksum(bound, chunk[:end]) != binary.BigEndian.Uint32(chunk[end:]) {
		return nil, errChunk
	}
	var key Key
	targets := make([][]byte, 0, 2*chunkEntries)
	for b := chunk[:end]; len(b) > 0; {
		shared := int(b[0])
		suffix, rest, ok := cutSized(b[1:])
		if !ok || shared+len(suffix) >= len(key) || len(rest) == 0 {
			return nil, errChunk
		}
		clear(key[shared:])
		copy(key[shared:], suffix)
		key[len(key)-1] = rest[0]
		number, n := binary.Uvarint(rest[1:])
		if n <= 0 || number > uint64(len(targets)) {
			return nil, errChunk
		}
		if b = rest[1+n:]; number == uint64(len(targets)) {
			var target []byte
			if target, b, ok = cutSized(b); !ok {
				return nil, errChunk
			}
			targets = append(targets, target)
		}
		items = append(items, item{key, targets[number]})
	}
	return items, nil
}
