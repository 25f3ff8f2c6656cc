// Package textfile reads text as editors and spreadsheets save it, and yields
// plain UTF-8 with Unix line ends.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = '\ufeff'

// Error reports bytes that are not text in the file's encoding.
type Error struct {
	Line  int
	Cause string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Cause) }

// NewReader decodes r as it streams. It takes UTF-8 and UTF-16 of either byte
// order, drops byte-order marks, and turns CRLF and CR into LF. It never
// guesses a code page: other input ends the stream with an *Error.
func NewReader(r io.Reader) io.Reader {
	return &reader{in: bufio.NewReaderSize(r, 64<<10), line: 1, last: '\n'}
}

type reader struct {
	in      *bufio.Reader
	sniffed bool
	utf16   binary.ByteOrder // nil for UTF-8
	line    int
	last    rune
	buf     []byte
	ready   []byte // the part of buf not yet read
	err     error
}

func (r *reader) Read(p []byte) (int, error) {
	if !r.sniffed {
		r.sniff()
	}
	if len(r.ready) == 0 {
		r.buf = r.buf[:0]
		for r.err == nil && len(r.buf) < len(p) {
			r.copyASCII(len(p) - len(r.buf))
			r.err = r.decodeRune()
		}
		r.ready = r.buf
	}
	if len(r.ready) == 0 {
		return 0, r.err
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

// sniff finds UTF-16 by its mark, or by the zero half of a first character
// that is ASCII: UTF-8 text has no zero bytes.
func (r *reader) sniff() {
	r.sniffed = true
	head, err := r.in.Peek(2)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		r.err = err
	case len(head) < 2:
	case bytes.HasPrefix(head, []byte{0xff, 0xfe}), head[0] != 0 && head[1] == 0:
		r.utf16 = binary.LittleEndian
	case bytes.HasPrefix(head, []byte{0xfe, 0xff}), head[0] == 0 && head[1] != 0:
		r.utf16 = binary.BigEndian
	}
}

// copyASCII moves a run of characters that need no decoding, which is nearly
// all of a large file.
func (r *reader) copyASCII(limit int) {
	if r.utf16 != nil {
		return
	}
	run, _ := r.in.Peek(min(limit, r.in.Buffered())) // buffered, so it cannot fail
	n := 0
	for n < len(run) && run[n] > '\r' && run[n] < utf8.RuneSelf {
		n++
	}
	if n > 0 {
		r.buf, r.last = append(r.buf, run[:n]...), rune(run[n-1])
		_, _ = r.in.Discard(n) // likewise
	}
}

// decodeRune moves one character from the input to buf.
func (r *reader) decodeRune() error {
	c, err := r.next()
	switch {
	case err != nil:
		return err
	case c == 0:
		return r.invalid("a zero byte is not text")
	case c == byteOrderMark && (r.last == '\n' || r.last == '\r'):
		return nil // files joined end to end have one at the start of each part
	case c == '\n' && r.last == '\r':
	case c == '\n' || c == '\r':
		r.line++
		r.buf = append(r.buf, '\n')
	default:
		r.buf = utf8.AppendRune(r.buf, c)
	}
	r.last = c
	return nil
}

func (r *reader) next() (rune, error) {
	if r.utf16 == nil {
		c, size, err := r.in.ReadRune()
		if c == utf8.RuneError && size == 1 {
			return 0, r.invalid("the text is neither UTF-8 nor UTF-16")
		}
		return c, err
	}
	first, err := r.unit()
	if err != nil || !utf16.IsSurrogate(first) {
		return first, err
	}
	second, err := r.unit()
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	c := utf16.DecodeRune(first, second)
	if c == utf8.RuneError {
		return 0, r.invalid("the UTF-16 text has half of a surrogate pair")
	}
	return c, nil
}

// unit reads one UTF-16 code unit.
func (r *reader) unit() (rune, error) {
	b, err := r.in.Peek(2)
	if len(b) == 1 && errors.Is(err, io.EOF) {
		return 0, r.invalid("the UTF-16 text ends in the middle of a character")
	}
	if err != nil {
		return 0, err
	}
	c := rune(r.utf16.Uint16(b))
	_, err = r.in.Discard(2)
	return c, err
}

func (r *reader) invalid(cause string) error {
	return &Error{Line: r.line, Cause: cause + "; save the file as UTF-8"}
}
