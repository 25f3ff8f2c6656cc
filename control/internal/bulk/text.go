package bulk

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"cairn/control/internal/limit"
)

// textReader reads lines of words, or of cells once it has met a header.
type textReader struct {
	*File
	in     *bufio.Reader
	line   int
	header *header
	// title is the fault of the first line that was neither an entry nor a
	// header. Only a header below it can show that it was a title.
	title        error
	cells, words []string
}

func (f *File) readText(r io.Reader) error {
	t := &textReader{File: f, in: bufio.NewReaderSize(r, maxLineBytes)}
	for {
		line, err := t.next()
		if errors.Is(err, io.EOF) {
			return t.title
		}
		if err == nil {
			err = t.take(line)
		}
		if err != nil {
			return err
		}
	}
}

func (t *textReader) next() (string, error) {
	line, err := t.in.ReadSlice('\n')
	t.line++
	switch {
	case err == nil:
		return string(line[:len(line)-1]), nil
	case errors.Is(err, bufio.ErrBufferFull):
		return "", t.At(t.line, limit.Refuse(limit.Line, "the line is longer than %d KiB; put one entry on each line", maxLineBytes>>10))
	case !errors.Is(err, io.EOF):
		return "", t.unreadable(err)
	case len(line) > 0:
		return string(line), nil
	}
	return "", io.EOF
}

func (t *textReader) take(line string) error {
	number := t.line
	if isComment(line) {
		return t.takeComment(line)
	}
	var fault error
	if t.header == nil || t.header.separator == 0 {
		t.words = appendWords(t.words[:0], line)
	} else {
		fault = t.readRow(line)
	}
	if fault == nil && len(t.words) == 0 {
		return nil
	}
	if fault == nil {
		key, target, err := t.parser.Entry(t.words[0], t.words[1:])
		if fault = err; err == nil {
			if t.title != nil {
				return t.title
			}
			if err := t.add(number, key, target); err != nil {
				return t.At(number, err)
			}
			return nil
		}
	}
	return t.notAnEntry(line, number, t.At(number, fault))
}

// notAnEntry takes a header, which files joined end to end repeat, or what may
// be a title.
func (t *textReader) notAnEntry(line string, number int, fault error) error {
	h, err := findHeader(line, t.parser.Mappings)
	switch {
	case err != nil:
		return t.At(number, err)
	case h != nil:
		t.use(h)
		return nil
	case t.entries > 0 || len(t.words) > 0 && looksLikeAddress(t.words[0]):
		if t.title != nil {
			return t.title
		}
		return fault
	case t.title == nil && t.header == nil:
		t.title = fmt.Errorf("%w; a header needs a column named prefix, and a comment begins with #", fault)
	case t.title == nil:
		t.title = fault
	}
	return nil
}

// takeComment rescues a header whose first column is named "#".
func (t *textReader) takeComment(line string) error {
	if t.entries == 0 {
		h, _ := findHeader(line, t.parser.Mappings) // an error shows only that it is none
		if h != nil && len(h.ignored) > 0 && h.ignored[0] == "#" {
			t.use(h)
		}
	}
	if h := t.header; h != nil {
		if err := checkComment(line, h.separator, h.roles[0] == roleIgnored, h.subject); err != nil {
			return t.At(t.line, err)
		}
	}
	return nil
}

func (t *textReader) use(h *header) {
	t.header, t.title, t.Ignored = h, nil, h.ignored
	if h.separator != 0 {
		t.Format = "csv"
	}
}

// readRow finds the words of a row.
func (t *textReader) readRow(line string) (err error) {
	if err = t.readCells(line, t.header.separator); err == nil {
		t.words, err = t.header.appendWords(t.words[:0], t.cells)
	}
	return err
}

// readCells splits a row, which goes on while a quoted cell is open.
func (t *textReader) readCells(line string, separator byte) error {
	for lines, closed := 1, false; ; lines++ {
		if t.cells, closed = appendCells(t.cells[:0], line, separator); closed {
			return nil
		}
		more, err := t.next()
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if err != nil || len(line) > maxLineBytes || lines == maxRowLines {
			return errors.New("a quotation mark is never closed; close or remove it")
		}
		line += "\n" + more
	}
}

// isComment also knows one that a spreadsheet has put in quotes.
func isComment(line string) bool {
	text := strings.TrimLeftFunc(line, isPadding)
	return strings.HasPrefix(text, "#") || strings.HasPrefix(text, "//")
}

func looksLikeAddress(word string) bool {
	return strings.Trim(word, "0123456789abcdefABCDEF.:/") == "" && (strings.Count(word, ".") == 3 || strings.Contains(word, "::"))
}

// isPadding is true of spaces and quotation marks, seen or unseen.
func isPadding(r rune) bool {
	if r < utf8.RuneSelf {
		return r == ' ' || r == '"' || r == '\'' || '\t' <= r && r <= '\r'
	}
	return unicode.In(r, unicode.White_Space, unicode.Cf, unicode.Quotation_Mark)
}

// appendWords splits text, up to any comment, at all that an address cannot hold.
func appendWords(words []string, text string) []string {
	text, _, _ = strings.Cut(text, "#")
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ';' || r == '|' || isPadding(r) }) {
		words = append(words, word)
	}
	return words
}
