package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"cairn/bench/internal/measure"
)

const (
	nameWidth = 24
	rowFormat = "%-*s %16s %16s  %-11s %5s  %s\n"
)

func printHeading() {
	data := "real routes"
	if os.Getenv("CAIRN_DATA") == "" {
		data = "generated routes (CAIRN_DATA names a folder of real ones)"
	}
	fmt.Printf("Medians ± half the interquartile range, on %s. A ratio above 1 means Cairn is better.\n\n", data)
	fmt.Printf(rowFormat, nameWidth, "name", "ours", "peer", "unit", "ratio", "notes")
}

func printResult(r measure.Result) {
	figure := func(median, spread float64) string { return fmt.Sprintf("%.2f ±%4.1f%%", median, 50*spread) }
	peer, ratio := "-", "-"
	if r.Peer != 0 {
		peer, ratio = figure(r.Peer, r.PeerSpread), fmt.Sprintf("%.2f", r.Ratio)
	}
	fmt.Printf(rowFormat, nameWidth, r.Name, figure(r.Ours, r.OursSpread), peer, r.Unit, ratio, r.Note)
}

func loadResults(file string) (results []measure.Result, err error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, &results); err != nil {
		return nil, fmt.Errorf("%s: %w; delete it and run make bench", file, err)
	}
	return results, nil
}

// saveResults replaces the rows that were tried. One that failed is left out
// rather than left stale.
func saveResults(file string, tried []measure.Case, results []measure.Result) error {
	var earlier []measure.Result
	if *only != "" {
		var err error
		if earlier, err = loadResults(file); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	all := []measure.Result{}
	for _, row := range rows() {
		from := earlier
		if slices.ContainsFunc(tried, func(c measure.Case) bool { return c.Name == row.Name }) {
			from = results
		}
		if i := slices.IndexFunc(from, func(r measure.Result) bool { return r.Name == row.Name }); i >= 0 {
			all = append(all, from[i])
		}
	}
	text, err := json.MarshalIndent(all, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
		return err
	}
	return os.WriteFile(file, append(text, '\n'), 0o644)
}
