package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io"
	"slices"
)

// bbolt trusts its pages. A wrong length or link in one sends it, and its own
// Check too, out of the mapping or round in circles. So they are checked here
// first, by plain reads. This is the layout of bbolt's file format 2.
const (
	boltMagic    = 0xed0cdaed
	boltVersion  = 2
	pageHeader   = 16 // number, kind, count of elements, further pages
	headBytes    = 64 // after the header of pages 0 and 1
	elementBytes = 16
	bucketHeader = 16 // root page and sequence; with no root, the page follows

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	holdsBucket  = 0x01 // the flag of a leaf's element
)

var native = binary.NativeEndian

// head is what bbolt calls a meta page: where the last transaction left things.
type head struct {
	pageBytes, root, freelist, pages, transaction uint64
}

func (h head) bytes() int64 { return int64(h.pages * h.pageBytes) }

// readHead returns the newer of a file's two heads. Given one that is damaged,
// bbolt would take the other, and silently forget a transaction. A crash cannot
// tear a head, which lies within one sector.
func readHead(file io.ReaderAt, size int64) (head, error) {
	if size == 0 {
		return head{}, damaged("it is empty")
	}
	var newest head
	for i := range 2 {
		b := make([]byte, headBytes)
		if _, err := file.ReadAt(b, int64(newest.pageBytes)+pageHeader); errors.Is(err, io.EOF) {
			return head{}, damaged("it is cut short")
		} else if err != nil {
			return head{}, err
		}
		sum := fnv.New64a()
		_, _ = sum.Write(b[:56]) // never fails
		h := head{uint64(native.Uint32(b[8:])), native.Uint64(b[16:]), native.Uint64(b[32:]), native.Uint64(b[40:]), native.Uint64(b[48:])}
		switch {
		case i == 0 && native.Uint32(b) != boltMagic:
			return head{}, damaged("it does not begin as a state file does")
		case native.Uint64(b[56:]) != sum.Sum64(), native.Uint32(b[4:]) != boltVersion, h.pageBytes < pageHeader+headBytes:
			return head{}, damaged("page %d fails its checksum", i)
		case h.pages > uint64(size)/h.pageBytes:
			return head{}, damaged("it is cut short")
		case i == 0 || h.transaction > newest.transaction:
			newest = h
		}
	}
	return newest, nil
}

// pageCheck finds that each page is either free, or in one place of one tree.
type pageCheck struct {
	head
	file    io.ReaderAt
	claimed []bool
}

func checkPages(file io.ReaderAt, h head) error {
	c := pageCheck{h, file, make([]bool, h.pages)}
	if err := c.claim(0, 2); err != nil {
		return err
	}
	if err := c.freePages(); err != nil {
		return err
	}
	if err := c.tree(h.root, span{onlyBuckets: true}); err != nil {
		return err
	}
	if lost := slices.Index(c.claimed, false); lost >= 0 {
		return damaged("nothing leads to page %d", lost)
	}
	return nil
}

func (c *pageCheck) claim(first, count uint64) error {
	if first >= c.pages || count > c.pages-first || slices.Contains(c.claimed[first:first+count], true) {
		return damaged("a link to page %d is wrong", first)
	}
	for i := range count {
		c.claimed[first+i] = true
	}
	return nil
}

// read claims a page, and returns it with those that it runs on into.
func (c *pageCheck) read(number uint64) ([]byte, error) {
	if err := c.claim(number, 1); err != nil {
		return nil, err
	}
	page, at := make([]byte, c.pageBytes), int64(number*c.pageBytes)
	if _, err := c.file.ReadAt(page, at); err != nil {
		return nil, err
	}
	further := uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != number || further > 0 && c.claim(number+1, further) != nil {
		return nil, malformed(number)
	}
	page = append(page, make([]byte, further*c.pageBytes)...)
	_, err := c.file.ReadAt(page[c.pageBytes:], at+int64(c.pageBytes))
	return page, err
}

func malformed(number uint64) error { return damaged("page %d is malformed", number) }

func (c *pageCheck) freePages() error {
	page, err := c.read(c.freelist)
	if err != nil {
		return err
	}
	count, list := uint64(native.Uint16(page[10:])), page[pageHeader:]
	if count == 0xffff { // too many for the header
		count, list = native.Uint64(list), list[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(list)/8) {
		return malformed(c.freelist)
	}
	for i := range count {
		if err := c.claim(native.Uint64(list[8*i:]), 1); err != nil {
			return err
		}
	}
	return nil
}

// span is what a part of a tree may hold: keys from low on, and below any high.
type span struct {
	low, high   []byte
	onlyBuckets bool
}

func (s span) holds(key []byte) bool {
	return len(key) > 0 && bytes.Compare(key, s.low) >= 0 && (s.high == nil || bytes.Compare(key, s.high) < 0)
}

func (c *pageCheck) tree(number uint64, within span) error {
	page, err := c.read(number)
	if err != nil {
		return err
	}
	return c.node(number, page, within)
}

// node takes the elements from the last, since each bounds the one before.
func (c *pageCheck) node(number uint64, page []byte, within span) (err error) {
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeader+count*elementBytes > len(page) {
		return malformed(number)
	}
	for i := count - 1; i >= 0 && err == nil; i-- {
		e := page[pageHeader+i*elementBytes:]
		word := func(n int) int { return int(native.Uint32(e[4*n:])) }
		flags, start, keyBytes, valueBytes := word(0), word(1), word(2), word(3)
		if kind == branchPage {
			start, keyBytes, valueBytes = word(0), word(1), 0
		}
		if start+keyBytes+valueBytes > len(e) || !within.holds(e[start:][:keyBytes]) {
			return malformed(number)
		}
		key, value := e[start:][:keyBytes], e[start+keyBytes:][:valueBytes]
		switch {
		case kind == branchPage:
			err = c.tree(native.Uint64(e[8:]), span{key, within.high, within.onlyBuckets})
		case flags == holdsBucket:
			err = c.bucket(number, value)
		case flags != 0 || within.onlyBuckets:
			err = malformed(number)
		}
		within.high = key
	}
	return err
}

func (c *pageCheck) bucket(number uint64, value []byte) error {
	if len(value) == bucketHeader {
		return c.tree(native.Uint64(value), span{})
	}
	if len(value) < bucketHeader+pageHeader {
		return malformed(number)
	}
	page := value[bucketHeader:]
	if native.Uint64(value) != 0 || native.Uint64(page) != 0 || native.Uint16(page[8:]) != leafPage {
		return malformed(number)
	}
	return c.node(number, page, span{})
}
