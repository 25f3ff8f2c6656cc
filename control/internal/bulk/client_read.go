package bulk

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"cairn/control/internal/limit"
	"cairn/control/internal/state"
	"cairn/internal/config"
	"cairn/internal/textfile"
)

// MaxClients bounds a directory, and so a file of one.
const MaxClients = 1_000_000

// ClientFile is what a file of Clients held.
type ClientFile struct {
	File
	Clients []state.Client // in the order of the file, without repeats
	Lines   []int          // of each

	config  *config.Config
	columns *clientColumns // nil until a header; rows are then words in the export's order
	byID    map[string]int
}

// ReadClients reads a whole directory, and checks each entry by itself. A header
// with no rows is an empty directory. Errors begin with the name and the line.
func ReadClients(c *config.Config, name string, r io.Reader) (*ClientFile, error) {
	f := &ClientFile{File: File{Name: name}, config: c, byID: map[string]int{}}
	in, err := unpack(r)
	if err != nil {
		return nil, f.unreadable(err)
	}
	ending := &lastByte{r: textfile.NewReader(in)}
	t := &textReader{File: &f.File, in: bufio.NewReaderSize(ending, maxLineBytes)}
	for {
		line, err := t.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			err = f.take(t, line, ending)
		}
		if err != nil {
			return nil, err
		}
	}
	if f.columns == nil && len(f.Clients) == 0 {
		return nil, cmp.Or(t.title, fmt.Errorf("%s: the file has no Clients and no header; write one with `cairn client export`", name))
	}
	return f, nil
}

// lastByte remembers how a stream ended.
type lastByte struct {
	r     io.Reader
	last  byte
	ended bool
}

func (l *lastByte) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	if l.ended = errors.Is(err, io.EOF); n > 0 {
		l.last = p[n-1]
	}
	return n, err
}

func (f *ClientFile) take(t *textReader, line string, ending *lastByte) error {
	number, hasPrefix := t.line, strings.Contains(line, "/")
	if !hasPrefix || f.columns == nil {
		switch columns, err := findClientColumns(line); {
		case err != nil:
			return f.At(number, err)
		case columns != nil:
			f.columns, f.Ignored, t.title = columns, columns.ignored, nil
			return nil
		}
	}
	if c := f.columns; c != nil {
		if err := checkComment(line, c.separator, c.id != 0 && c.secret != 0 && c.prefixes[0] != 0, c.prefixes...); err != nil {
			return f.At(number, err)
		}
	}
	if isComment(line) || len(appendWords(nil, line)) == 0 && !hasPrefix {
		return nil
	}
	words, err := f.wordsOf(t, line, ending)
	var client state.Client
	if err == nil {
		words = append(words, make([]string, max(0, 2-len(words)))...)
		client, err = NewClient(f.config, words[0], words[1], words[2:])
	}
	switch {
	case err != nil && f.columns == nil && len(f.Clients) == 0 && !slices.ContainsFunc(words, looksLikeAddress):
		t.title = cmp.Or(t.title, f.At(number, errors.New("neither a Client nor a header; the columns are id, secret, ipv4 and ipv6, and a comment begins with #")))
		return nil
	case t.title != nil:
		return t.title
	case err != nil:
		return f.At(number, err)
	}
	return f.add(client, number)
}

// wordsOf returns a row's ID, its secret, and its prefixes.
func (f *ClientFile) wordsOf(t *textReader, line string, ending *lastByte) ([]string, error) {
	switch {
	case f.columns == nil:
		return appendWords(nil, line), nil
	case f.columns.separator == 0:
		return f.columns.pick(appendWords(nil, line), false)
	}
	if err := t.readCells(line, f.columns.separator); err != nil {
		return nil, err
	}
	return f.columns.pick(t.cells, ending.ended && ending.last != '\n' && t.in.Buffered() == 0)
}

func (f *ClientFile) add(client state.Client, line int) error {
	switch i, seen := f.byID[client.ID]; {
	case seen && f.Clients[i] == client:
		f.Repeats++
		return nil
	case seen:
		return f.At(line, fmt.Errorf("%q has another secret or other prefixes at %s; keep one of the rows", client.ID, f.place(f.Lines[i])))
	case len(f.Clients) == MaxClients:
		return f.At(line, limit.Refuse(limit.Entries, "more than %d Clients; share them among Servers", MaxClients))
	}
	client.ID, client.Secret = strings.Clone(client.ID), strings.Clone(client.Secret) // they outlive the line
	f.byID[client.ID] = len(f.Clients)
	f.Clients, f.Lines = append(f.Clients, client), append(f.Lines, line)
	return nil
}
