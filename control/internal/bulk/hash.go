package bulk

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

// A # begins a comment, but in CSV it also begins values that must not be
// passed over in silence.

var failedFormula = regexp.MustCompile(`^#(N/A|[A-Z/0]+[!?])$`)

// checkCell refuses what a spreadsheet writes for a formula that has failed.
func checkCell(cell string) error {
	if !strings.Contains(cell, "#") {
		return nil
	}
	if text := strings.TrimFunc(cell, isPadding); failedFormula.MatchString(text) {
		return about(text, errors.New("a spreadsheet's formula has failed; mend it, or empty the cell"))
	}
	return nil
}

// checkComment refuses a line that may be a row, such as one that begins with a
// ticket's number. The first column is free if it is ignored.
func checkComment(line string, separator byte, firstIsFree bool, prefixColumns ...int) error {
	if separator == 0 || !strings.HasPrefix(strings.TrimLeftFunc(line, isPadding), "#") {
		return nil
	}
	cells, _ := appendCells(nil, line, separator)
	if !firstIsFree {
		return checkCell(cells[0])
	}
	if slices.ContainsFunc(prefixColumns, func(i int) bool { return i < len(cells) && looksLikeAddress(strings.TrimFunc(cells[i], isPadding)) }) {
		return errors.New("this may be a row or a comment; remove the # from a row, or begin a comment with //")
	}
	return nil
}
