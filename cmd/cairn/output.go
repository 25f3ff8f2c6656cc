package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"cairn/internal/textfile"
)

// withOutput makes a command that fetches a result and prints it, as text or,
// with --json, as it is.
func withOutput[Result any](cmd *cobra.Command, fetch func(*cobra.Command, []string) (Result, error), render func(*table, Result)) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, err := fetch(cmd, args)
		if err != nil {
			return err
		}
		if *asJSON {
			text, err := json.MarshalIndent(result, "", "  ")
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", printableJSON(text))
			}
			return err
		}
		t := newTable(cmd.OutOrStdout())
		render(t, result)
		return t.Flush()
	}
	return cmd
}

// table aligns rows in columns. An empty row starts a new table.
type table struct{ *tabwriter.Writer }

func newTable(w io.Writer) *table { return &table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

func (t *table) row(cells ...string) {
	fmt.Fprintln(t, strings.Join(printableCells(cells), "\t"))
}

// printableCells escapes cells in place, and marks the empty ones.
func printableCells(cells []string) []string {
	for i, cell := range cells {
		if cells[i] = textfile.Printable(cell); cell == "" {
			cells[i] = "-"
		}
	}
	return cells
}

// printableJSON does the same for JSON, whose encoder lets the controls above
// ASCII through. The value stays the same.
func printableJSON(text []byte) []byte {
	out := make([]byte, 0, len(text))
	for _, r := range string(text) {
		if r <= '~' || unicode.IsPrint(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}

// joined writes a list in one cell.
func joined[T fmt.Stringer](list []T) string {
	texts := make([]string, len(list))
	for i, item := range list {
		texts[i] = item.String()
	}
	return strings.Join(texts, " ")
}

// number writes a count with its thousands apart.
func number[N int | uint64](n N) string {
	digits := strconv.FormatUint(uint64(n), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
