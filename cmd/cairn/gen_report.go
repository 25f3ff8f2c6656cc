package main

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"cairn/internal/gen"
)

// withProgress returns g.Run, with a live line of counts if standard error is a terminal.
func withProgress(g *gen.Generator) func(context.Context, gen.Load) (gen.Result, error) {
	if _, err := unix.IoctlGetTermios(unix.Stderr, unix.TCGETS); err != nil {
		return g.Run
	}
	return func(ctx context.Context, load gen.Load) (gen.Result, error) {
		running, stop := context.WithCancel(ctx)
		var painter sync.WaitGroup
		defer painter.Wait()
		defer stop()
		painter.Go(func() { paintProgress(running, g) })
		return g.Run(ctx, load)
	}
}

func paintProgress(ctx context.Context, g *gen.Generator) {
	const interval, wipe = 500 * time.Millisecond, "\r\x1b[K"
	defer fmt.Fprint(os.Stderr, wipe)
	var lastSent, lastReceived uint64
	for start, last := time.Now(), time.Now(); ; last = time.Now() {
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
		}
		sent, received := g.Progress()
		seconds := time.Since(last).Seconds()
		fmt.Fprintf(os.Stderr, wipe+"%.0fs  tx %s (%s)  rx %s (%s)", time.Since(start).Seconds(),
			number(sent), packetRate(float64(sent-lastSent)/seconds), number(received), packetRate(float64(received-lastReceived)/seconds))
		lastSent, lastReceived = sent, received
	}
}

func packetRate(pps float64) string { return number(uint64(pps+0.5)) + " pps" }

func printGenReport(t *table, report genReport) {
	if report.Throughput != nil {
		printSearch(t, report.Throughput)
	}
	if s := report.Sent; s != nil {
		t.row("sent", fmt.Sprintf("%s in %.2f s, %s, %.1f Mbit/s", number(s.Packets), s.Seconds, packetRate(s.Rate), s.Bits/1e6))
		if s.Dropped > 0 {
			t.row("refused", number(s.Dropped)+" by the sending interface")
		}
	}
	r := report.Received
	if r == nil {
		return
	}
	t.row("received", number(r.Packets)+", "+packetRate(r.Rate))
	t.row("lost", fmt.Sprintf("%s (%.4g%%)", number(r.Lost), 100*float64(r.Lost)/float64(max(r.Lost+r.Packets, 1))))
	if r.Overrun > 0 {
		t.row("overrun", number(r.Overrun)+" dropped because the sink fell behind")
	}
	t.row("reordered", number(r.Reordered))
	t.row("duplicates", number(r.Duplicates))
	t.row("foreign", number(r.Foreign))
	if l := r.Latency; l != nil {
		t.row("latency", fmt.Sprintf("min %.1f, p50 %.1f, p90 %.1f, p99 %.1f, p99.9 %.1f, max %.1f µs", l.Min, l.P50, l.P90, l.P99, l.P999, l.Max))
	} else if r.Packets > 0 {
		t.row("latency", "unknown: the sender's clock is ahead of the sink's")
	}
}

func printSearch(t *table, found *gen.Throughput) {
	t.row("RATE", "SENT", "LOST", "P50 µs", "P99 µs")
	for _, trial := range found.Trials {
		var median, tail string
		if l := trial.Received.Latency; l != nil {
			median, tail = fmt.Sprintf("%.1f", l.P50), fmt.Sprintf("%.1f", l.P99)
		}
		t.row(packetRate(trial.Sent.Rate), number(trial.Sent.Packets), number(trial.Received.Lost), median, tail)
	}
	t.row()
	t.row(fmt.Sprintf("zero-loss rate: %s, limited by the %s", packetRate(found.Rate), found.Limit))
}
