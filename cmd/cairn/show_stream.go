package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"unicode/utf8"
)

// streamRows is how many rows of a list are held, to align them.
const streamRows = 4096

// streamJSON prints an array, one item a line. After an error it leaves the
// array open, so that no parser takes it for whole.
func streamJSON[Item any](w io.Writer, items iter.Seq2[Item, error]) error {
	out := bufio.NewWriterSize(w, 64<<10)
	separator, end := "[\n  ", "[]\n"
	for item, err := range items {
		var text []byte
		if err == nil {
			text, err = json.Marshal(item)
		}
		if err == nil {
			_, err = fmt.Fprintf(out, "%s%s", separator, printableJSON(text))
		}
		if err != nil {
			return cmp.Or(err, out.Flush())
		}
		separator, end = ",\n  ", "\n]\n"
	}
	fmt.Fprint(out, end)
	return out.Flush()
}

// streamTable prints a table of any length. A column widens when a later block
// of rows needs it to, and never narrows.
func streamTable[Item any](w io.Writer, items iter.Seq2[Item, error], header []string, cells func(Item) []string, none string) error {
	rows, empty := [][]string{header}, true
	var widths columnWidths
	var text []byte
	flush := func() error {
		widths, text = widths.fit(rows), text[:0]
		for _, row := range rows {
			text = append(widths.appendRow(text, row), '\n')
		}
		rows = rows[:0]
		_, err := w.Write(text)
		return err
	}
	for item, err := range items {
		if err != nil && empty {
			return err
		} else if err != nil {
			return cmp.Or(err, flush())
		}
		if rows, empty = append(rows, printableCells(cells(item))), false; len(rows) == streamRows {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	if empty {
		rows = [][]string{{none}}
	}
	return flush()
}

// columnGap is the space between columns.
const columnGap = 2

type columnWidths []int

// fit widens the columns to hold the rows.
func (c columnWidths) fit(rows [][]string) columnWidths {
	for _, row := range rows {
		c = append(c, make([]int, max(len(row)-len(c), 0))...)
		for i, cell := range row {
			c[i] = max(c[i], utf8.RuneCountInString(cell))
		}
	}
	return c
}

func (c columnWidths) appendRow(text []byte, row []string) []byte {
	last := len(row) - 1
	for i, cell := range row[:last] {
		text = append(text, cell...)
		for range c[i] - utf8.RuneCountInString(cell) + columnGap {
			text = append(text, ' ')
		}
	}
	return append(text, row[last]...)
}
