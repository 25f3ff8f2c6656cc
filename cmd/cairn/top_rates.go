package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"cairn/internal/api"
)

// topReading is the daemon's counters at one moment.
type topReading struct {
	at      time.Time
	ports   []api.Interface
	workers []api.Worker
	drops   []api.Drop
}

// topRates is what happened between two readings.
type topRates struct {
	Time       time.Time     `json:"time"`
	Interfaces []portRates   `json:"interfaces"`
	Workers    []workerRates `json:"workers"`
	Drops      []dropRate    `json:"drops"` // every reason that has ever counted, fastest first
}

type portRates struct {
	Name  string  `json:"name"`
	Up    bool    `json:"up"`
	RxPPS float64 `json:"rx_pps"`
	TxPPS float64 `json:"tx_pps"`
	RxBPS float64 `json:"rx_bps"`
	TxBPS float64 `json:"tx_bps"`
}

type workerRates struct {
	api.Worker
	PPS float64 `json:"pps"`
}

type dropRate struct {
	api.Drop
	PPS float64 `json:"pps"`
}

func readTop(ctx context.Context, client *api.Client) (r topReading, err error) {
	if r.ports, err = client.Interfaces(ctx); err != nil {
		return r, err
	}
	r.at = time.Now()
	if r.workers, err = client.Workers(ctx); err != nil {
		return r, err
	}
	r.drops, err = client.Drops(ctx)
	return r, err
}

// advance replaces the reading with a new one, and returns the rates between them.
func (r *topReading) advance(ctx context.Context, client *api.Client) (topRates, error) {
	next, err := readTop(ctx, client)
	if err != nil {
		return topRates{}, err
	}
	rates := next.since(*r)
	*r = next
	return rates, nil
}

func (r *topReading) since(old topReading) topRates {
	if len(old.ports) != len(r.ports) || len(old.workers) != len(r.workers) || len(old.drops) != len(r.drops) {
		old = *r // another daemon has taken the socket
	}
	seconds := max(r.at.Sub(old.at), 1).Seconds()
	rate := func(from, to uint64) float64 { return float64(api.Rise(from, to)) / seconds }
	rates := topRates{Time: r.at, Drops: []dropRate{}}
	for i, p := range r.ports {
		was := old.ports[i]
		rates.Interfaces = append(rates.Interfaces, portRates{
			Name: p.Name, Up: p.Up, RxPPS: rate(was.RxPackets, p.RxPackets), TxPPS: rate(was.TxPackets, p.TxPackets),
			RxBPS: 8 * rate(was.RxBytes, p.RxBytes), TxBPS: 8 * rate(was.TxBytes, p.TxBytes),
		})
	}
	for i, w := range r.workers {
		w.Load = w.Since(old.workers[i].Load)
		rates.Workers = append(rates.Workers, workerRates{w, rate(0, w.Packets)})
	}
	for i, d := range r.drops {
		if d.Packets > 0 {
			rates.Drops = append(rates.Drops, dropRate{d, rate(old.drops[i].Packets, d.Packets)})
		}
	}
	slices.SortStableFunc(rates.Drops, func(a, b dropRate) int { return cmp.Compare(b.PPS, a.PPS) })
	return rates
}

// lines lays the rates out for a window. Columns go from the right, where the
// least telling are, and the longest table gives up rows first.
func (r topRates) lines(width, height int) []string {
	ports := [][]string{{"INTERFACE", "RX PPS", "TX PPS", "RX BIT/S", "TX BIT/S", "STATE"}}
	for _, p := range r.Interfaces {
		ports = append(ports, []string{p.Name, rateCell(p.RxPPS), rateCell(p.TxPPS), rateCell(p.RxBPS), rateCell(p.TxBPS), linkState(p.Up)})
	}
	workers := [][]string{{"WORKER", "PPS", "BUSY", "NS/PACKET", "BATCH", "CPU"}}
	for _, w := range r.Workers {
		workers = append(workers, []string{strconv.Itoa(w.ID), rateCell(w.PPS), busyCell(w.Worker), meanCell(w.NSPerPacket), meanCell(w.BatchFill), strconv.Itoa(w.CPU)})
	}
	drops := [][]string{{"DROP", "PPS", "TOTAL"}}
	for _, d := range r.Drops {
		drops = append(drops, []string{d.Reason, rateCell(d.PPS), number(d.Packets)})
	}
	if len(r.Drops) == 0 {
		drops = [][]string{{"No drops."}}
	}
	tables := [][][]string{ports, workers, drops}
	lines := []string{"cairn top  " + r.Time.Format(time.TimeOnly)}
	most := max(len(ports), len(workers), len(drops))
	for most > 3 && len(lines)+len(tables)+min(len(ports), most)+min(len(workers), most)+min(len(drops), most) > height {
		most--
	}
	for _, rows := range tables {
		if len(rows) > most {
			rows = append(rows[:most-1], []string{fmt.Sprintf("+%d more", len(rows)-most+1)})
		}
		lines = append(append(lines, ""), fitColumns(rows, width)...)
	}
	lines = lines[:min(len(lines), height)]
	for i, line := range lines {
		runes := []rune(line)
		lines[i] = string(runes[:min(len(runes), width)])
	}
	return lines
}

// fitColumns aligns rows, leaving out whole columns that do not fit: a number
// that was cut would read as another.
func fitColumns(rows [][]string, width int) (lines []string) {
	const steady = 7 // holds any rate, so that columns stay put as rates change
	for _, row := range rows {
		printableCells(row)
	}
	widths := columnWidths(nil).fit(rows)
	shown := 1
	for used := widths[0]; shown < len(widths); shown++ {
		widths[shown] = max(widths[shown], steady)
		if used += columnGap + widths[shown]; used > width {
			break
		}
	}
	for _, row := range rows {
		lines = append(lines, string(widths.appendRow(nil, row[:min(shown, len(row))])))
	}
	return lines
}

// rateCell writes a rate with a decimal prefix.
func rateCell(rate float64) string {
	prefix := ""
	for _, larger := range []string{"k", "M", "G", "T"} {
		if rate < 999.5 {
			break
		}
		rate, prefix = rate/1000, larger
	}
	if prefix == "" && (rate >= 1 || rate == 0) {
		return fmt.Sprintf("%.0f", rate)
	}
	return fmt.Sprintf("%.2f%s", rate, prefix)
}
