// Package bulk reads routes and mappings as operators write them: one from the
// words of a command, or millions from text, CSV or an MRT dump.
package bulk

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"cairn/control/internal/limit"
	"cairn/control/internal/state"
	"cairn/internal/mrtfile"
	"cairn/internal/textfile"
)

// Limits of one file.
const (
	maxBytes     = 4 << 30 // compressed or not
	maxLineBytes = 64 << 10
	maxRowLines  = 100 // of a CSV row with line ends in quotes
	maxEntries   = 20_000_000
	maxTargets   = 1_000_000
)

// File is what a file held.
type File struct {
	Name    string
	Format  string // text, csv or mrt
	Batch   *state.Batch
	Repeats int      // entries that said the same as an earlier one
	Skipped int      // records of a dump that give no unicast next hop
	Ignored []string // columns of a CSV file

	parser  *Parser
	entries int
}

// Read reads a whole file, whose format it tells from the contents, into a
// sorted batch. Its errors begin with the name and the line.
func (p *Parser) Read(name string, r io.Reader) (*File, error) {
	f := &File{Name: name, Format: "text", Batch: state.NewBatch(), parser: p}
	in, err := unpack(r)
	if err != nil {
		return nil, f.unreadable(err)
	}
	if head, _ := in.Peek(mrtfile.HeaderBytes); mrtfile.Is(head) { // a short file is text
		f.Format = "mrt"
		err = f.readDump(in)
	} else {
		err = f.readText(textfile.NewReader(in))
	}
	switch {
	case err != nil:
		return nil, err
	case f.entries == 0 && f.Skipped > 0:
		return nil, fmt.Errorf("%s: no record of the dump has a unicast next hop; give one with --via", name)
	case f.entries == 0:
		return nil, fmt.Errorf("%s: the file has no entries; check that it is the right one", name)
	}
	if rows := f.Batch.Sort(); rows != nil {
		return nil, f.At(int(rows[1].Line), fmt.Errorf("%q: leads to %s here, but to %s at %s; keep one, or put all its next hops together",
			rows[1].Key, Describe(f.Batch.Target(rows[1].Target)), Describe(f.Batch.Target(rows[0].Target)), f.place(int(rows[0].Line))))
	}
	f.Repeats = f.entries - len(f.Batch.Rows)
	return f, nil
}

func (f *File) add(line int, key state.Key, target state.Target) error {
	f.Batch.Put(key, target, line)
	switch f.entries++; {
	case f.entries > maxEntries:
		return limit.Refuse(limit.Entries, "more than %d entries; split the file", maxEntries)
	case f.Batch.Targets() > maxTargets:
		return limit.Refuse(limit.Entries, "more than %d different sets of next hops; split the file", maxTargets)
	}
	return nil
}

// At says which line, or record of a dump, an error is about.
func (f *File) At(line int, err error) error { return fmt.Errorf("%s: %w", f.place(line), err) }

func (f *File) place(line int) string {
	if f.Format == "mrt" {
		return fmt.Sprintf("%s, record %d", f.Name, line)
	}
	return fmt.Sprintf("%s:%d", f.Name, line)
}

// unreadable explains a failure of the stream beneath the entries.
func (f *File) unreadable(err error) error {
	if text, ok := errors.AsType[*textfile.Error](err); ok {
		return f.At(text.Line, errors.New(text.Cause))
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%s: the file is cut short; get a whole copy", f.Name)
	}
	return fmt.Errorf("%s: %w", f.Name, err)
}

var otherContainers = map[string]string{
	"BZh":              "bzip2 is not read; pipe the file through bzcat, and load -",
	"\xfd7zXZ":         "xz is not read; pipe the file through xzcat, and load -",
	"\x28\xb5\x2f\xfd": "zstd is not read; pipe the file through zstdcat, and load -",
	"PK\x03\x04":       "a zip archive or a workbook is not read; unpack it, or save the sheet as CSV",
}

// unpack undoes gzip, and bounds what comes out.
func unpack(r io.Reader) (*bufio.Reader, error) {
	in := bufio.NewReaderSize(&bounded{r: r, left: maxBytes}, 64<<10)
	head, _ := in.Peek(8) // bounded repeats any error
	for magic, cure := range otherContainers {
		if bytes.HasPrefix(head, []byte(magic)) {
			return nil, errors.New(cure)
		}
	}
	if !bytes.HasPrefix(head, []byte{0x1f, 0x8b}) {
		return in, nil
	}
	unzipped, err := gzip.NewReader(in)
	if err != nil {
		return nil, err
	}
	return bufio.NewReaderSize(&bounded{r: unzipped, left: maxBytes}, 64<<10), nil
}

// bounded fails where io.LimitReader would feign an end, and stays failed.
type bounded struct {
	r    io.Reader
	left int64
	err  error
}

func (b *bounded) Read(p []byte) (n int, _ error) {
	if b.err == nil {
		n, b.err = b.r.Read(p)
	}
	if b.left -= int64(n); b.left < 0 {
		b.err = limit.Refuse(limit.Body, "larger than %d GiB; split the file", maxBytes>>30)
	}
	return n, b.err
}
