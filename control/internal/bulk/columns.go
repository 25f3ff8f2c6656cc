package bulk

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

const separators = "\t;,|"

// role is what a column holds.
type role int

const (
	roleIgnored role = iota
	roleSubject
	roleHops
	roleInterface
	roleType
)

// roleOf knows a column by its letters alone: "Next-Hop 2" is nexthop.
func roleOf(name string, mappings bool) role {
	switch strings.Map(lowerLetter, name) {
	case "prefix", "address":
		return roleSubject
	case "via", "nexthop", "nexthops", "gateway", "gateways", "locator", "locators", "server", "servers", "etr":
		return roleHops
	case "interface", "dev":
		if !mappings {
			return roleInterface
		}
	case "encapsulation":
		if mappings {
			return roleType
		}
	case "type":
		if !mappings {
			return roleType
		}
	}
	return roleIgnored
}

func lowerLetter(r rune) rune {
	if !unicode.IsLetter(r) {
		return -1
	}
	return unicode.ToLower(r)
}

// header is the meaning of the columns below it.
type header struct {
	separator byte // zero if the lines are plain words
	roles     []role
	subject   int
	ignored   []string
}

// findHeader returns nil if the line is not a header.
func findHeader(line string, mappings bool) (*header, error) {
	for _, separator := range []byte(separators) {
		if names, _ := appendCells(nil, line, separator); len(names) > 1 {
			if h, err := newHeader(names, separator, mappings); h != nil || err != nil {
				return h, err
			}
		}
	}
	// Spaces cannot keep columns apart, so these must be in the order of plain text.
	h, err := newHeader(appendWords(nil, line), 0, mappings)
	if err != nil || h == nil || h.subject != 0 || len(h.ignored) > 0 {
		return nil, nil
	}
	return h, nil
}

func newHeader(names []string, separator byte, mappings bool) (*header, error) {
	h := &header{separator: separator, subject: -1}
	for i, name := range names {
		r := roleOf(name, mappings)
		name = strings.TrimFunc(name, isPadding)
		switch {
		case r == roleSubject && h.subject >= 0:
			return nil, about(name, fmt.Errorf("the column %q also names the prefix; rename or remove one", names[h.subject]))
		case r == roleSubject:
			h.subject = i
		case r == roleIgnored && name != "":
			h.ignored = append(h.ignored, name)
		}
		h.roles = append(h.roles, r)
	}
	if h.subject < 0 {
		return nil, nil
	}
	// Columns with no name at the end are a spreadsheet's padding.
	for strings.TrimFunc(names[len(h.roles)-1], isPadding) == "" {
		h.roles = h.roles[:len(h.roles)-1]
	}
	return h, nil
}

// appendWords turns a row into the words of a plain line, or none if it is empty.
func (h *header) appendWords(words, cells []string) ([]string, error) {
	for i, cell := range cells {
		if err := checkCell(cell); err != nil && h.roles[min(i, len(h.roles)-1)] != roleIgnored {
			return words, err
		}
	}
	if !slices.ContainsFunc(cells, filled) {
		return words, nil
	}
	if h.subject < len(cells) {
		words = appendWords(words, cells[h.subject])
	}
	switch {
	case len(words) == 0:
		return words, about(strings.Join(cells, string(h.separator)), errors.New("the row has no prefix; give one, or remove the row"))
	case len(words) > 1 && len(cells) > 1:
		return words, about(cells[h.subject], errors.New("not one prefix; put nothing else in its cell"))
	case len(words) > 1:
		return words, about(cells[h.subject], fmt.Errorf("not one prefix; the header parts its columns with %q, so do the same here", h.separator))
	}
	for i, cell := range cells {
		// Cells past the last column can only be more of its next hops.
		switch r := h.roles[min(i, len(h.roles)-1)]; {
		case !filled(cell):
		case i >= len(h.roles) && r != roleHops:
			return words, about(cell, errors.New("the header has no column for it; put a cell with several values in quotes"))
		case r == roleHops, r == roleType:
			words = appendWords(words, cell)
		case r == roleInterface:
			words = appendWords(append(words, "dev"), cell)
		}
	}
	return words, nil
}

func filled(cell string) bool {
	text := strings.TrimLeftFunc(cell, isPadding)
	return text != "" && text[0] != '#'
}

// appendCells splits a row at the separators outside quotes, as RFC 4180 does,
// and reports whether its last cell is complete. Unlike encoding/csv it allows
// spaces around quotes, allocates nothing, and leaves the quotes in.
func appendCells(cells []string, row string, separator byte) (_ []string, closed bool) {
	start, quoted, blank := 0, false, true
	for i := 0; i < len(row); i++ {
		switch c := row[i]; {
		case c == '"' && (quoted || blank || row[i-1] == '"' && row[start] == '"'):
			quoted, blank = !quoted, false
		case quoted:
		case c == separator:
			cells, start, blank = append(cells, row[start:i]), i+1, true
		case c != ' ':
			blank = false
		}
	}
	return append(cells, row[start:]), !quoted
}
