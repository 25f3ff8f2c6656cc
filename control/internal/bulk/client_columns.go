package bulk

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// clientColumns is the meaning of a directory's columns.
type clientColumns struct {
	separator  byte // zero if the lines are plain words
	id, secret int
	prefixes   []int
	count      int
	ignored    []string
}

// findClientColumns returns nil if the line is not a header.
func findClientColumns(line string) (*clientColumns, error) {
	for _, separator := range []byte(separators + "\x00") {
		c := &clientColumns{separator: separator, id: -1, secret: -1}
		names, _ := appendCells(nil, line, separator)
		if separator == 0 {
			names = appendWords(nil, line)
		}
		var twice error
		for i, name := range names {
			twice = errors.Join(twice, c.name(i, strings.TrimFunc(name, isPadding)))
		}
		switch c.count = len(names); {
		case c.id < 0 || len(c.prefixes) == 0 || isComment(line) && !slices.Contains(c.ignored, "#"):
		case c.secret < 0:
			return nil, errors.New("no column is named secret; load what `cairn client export` writes, not a list")
		case twice != nil:
			return nil, twice
		default:
			return c, nil
		}
	}
	return nil, nil
}

// name knows a column by its letters alone: "IPv6 prefix" is ipvprefix.
func (c *clientColumns) name(i int, name string) error {
	var only *int
	switch strings.Map(lowerLetter, name) {
	case "id", "clientid":
		only = &c.id
	case "secret":
		only = &c.secret
	case "ipv", "ipvprefix", "prefix", "prefixes":
		c.prefixes = append(c.prefixes, i)
		return nil
	default:
		if name != "" {
			c.ignored = append(c.ignored, name)
		}
		return nil
	}
	if *only >= 0 {
		return fmt.Errorf("two columns mean %q; rename or remove one", name)
	}
	*only = i
	return nil
}

// pick returns a row's ID, secret and prefixes. A row may leave out empty cells
// at its end, unless the file stops there with no line end either.
func (c *clientColumns) pick(cells []string, unended bool) ([]string, error) {
	last := slices.Max(c.prefixes)
	if unended && len(cells) <= last {
		return nil, errors.New("the file ends inside this row; get a whole copy, or end the line")
	}
	cells = append(cells, make([]string, max(0, c.count-len(cells)))...)
	words := []string{strings.TrimFunc(cells[c.id], isPadding), strings.TrimFunc(cells[c.secret], isPadding)}
	for i, cell := range cells {
		switch {
		case slices.Contains(c.prefixes, i), i >= c.count && last == c.count-1:
			if err := checkCell(cell); err != nil {
				return nil, err
			}
			words = appendWords(words, cell)
		case i >= c.count && filled(cell):
			return nil, errors.New("the row has more cells than the header; put a cell with several values in quotes")
		}
	}
	return words, nil
}
