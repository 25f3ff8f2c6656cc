package main

import (
	"errors"
	"fmt"
	"html"
	"os"
	"slices"
	"strings"

	"cairn/bench/internal/measure"
)

// The chart brings its own background, so it can be read on any page whatever
// the reader's colour scheme.
const chartStyle = `<style>
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.page { fill: #ffffff } .ours { fill: #0969da } .peer { fill: #9aa4af }
.name { font-weight: 600 } .end { text-anchor: end }
@media (prefers-color-scheme: dark) {
text { fill: #e6edf3 } .page { fill: #0d1117 } .ours { fill: #4493f8 } .peer { fill: #6e7681 }
}
</style>
`

func writeChart(file, resultsFile string) error {
	results, err := loadResults(resultsFile)
	if err != nil {
		return fmt.Errorf("the chart needs the results of make bench: %w", err)
	}
	svg, err := chart(results)
	if err != nil {
		return err
	}
	return os.WriteFile(file, []byte(svg), 0o644)
}

// chart draws a pair of bars for each row that compares speeds. Units differ,
// so each pair has its own scale.
func chart(results []measure.Result) (string, error) {
	const width, top, rowHeight, barsAt, longest = 760, 48, 44, 200, 350
	results = slices.DeleteFunc(slices.Clone(results), func(r measure.Result) bool { return r.Peer == 0 || r.Unit == "bytes" })
	if len(results) == 0 {
		return "", errors.New("the results hold no comparison to draw; run make bench")
	}
	var svg strings.Builder
	text := func(class string, x, y int, s string) {
		fmt.Fprintf(&svg, "<text class=%q x=\"%d\" y=\"%d\">%s</text>\n", class, x, y, html.EscapeString(s))
	}
	bar := func(class string, x, y, length int, label string) {
		fmt.Fprintf(&svg, "<rect class=%q x=\"%d\" y=\"%d\" width=\"%d\" height=\"14\" rx=\"2\"/>\n", class, x, y, length)
		text("label", x+length+6, y+12, label)
	}
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img">
<title>Cairn beside its peers</title>
%[3]s<rect class="page" width="100%%" height="100%%" rx="6"/>
`, width, top+rowHeight*len(results), chartStyle)
	bar("ours", barsAt, 14, 14, "Cairn")
	bar("peer", barsAt+80, 14, 14, "what the name compares it with")
	text("end", width-16, 26, "above 1× is better")
	for i, r := range results {
		y, scale := top+i*rowHeight, longest/max(r.Ours, r.Peer)
		text("name", 16, y+20, r.Name)
		bar("ours", barsAt, y, int(r.Ours*scale), fmt.Sprintf("%.3g %s", r.Ours, r.Unit))
		bar("peer", barsAt, y+16, int(r.Peer*scale), fmt.Sprintf("%.3g", r.Peer))
		text("name end", width-16, y+20, fmt.Sprintf("%.2f×", r.Ratio))
	}
	return svg.String() + "</svg>\n", nil
}
