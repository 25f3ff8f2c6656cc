package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"cairn/internal/api"
)

const shortestTopInterval = 100 * time.Millisecond

type topFlags struct {
	interval time.Duration
	count    uint
	json     bool
}

func newTopCommand() *cobra.Command {
	var f topFlags
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch the rates of ports, workers and drops",
		Long: "Watch the rates of ports, workers and drops. Press q to leave.\n\n" +
			"Into a pipe or a file, or with --count or --json, it prints plain reports instead: one, unless --count says otherwise.",
		Example: "  cairn top\n  cairn top --json --count 60 > minute.jsonl",
		Args:    cobra.NoArgs,
		RunE:    f.run,
	}
	cmd.Flags().DurationVar(&f.interval, "interval", time.Second, "time between reports")
	cmd.Flags().UintVar(&f.count, "count", 1, "print so many plain reports; 0 for no end")
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON, one report a line")
	return cmd
}

func (f *topFlags) run(cmd *cobra.Command, _ []string) error {
	if f.interval < shortestTopInterval {
		return usageError(fmt.Errorf("--interval must be at least %s", shortestTopInterval))
	}
	ctx, quit := context.WithCancel(cmd.Context())
	defer quit()
	client := newClient(cmd)
	first, err := readTop(ctx, client)
	if err != nil {
		return err
	}
	if f.json || cmd.Flags().Changed("count") || !isScreen(os.Stdout) {
		err = f.print(ctx, client, first)
	} else {
		err = f.display(ctx, quit, client, first)
	}
	if errors.Is(err, context.Canceled) || cmd.Context().Err() != nil {
		return nil // the user has left in the middle of a request
	}
	return err
}

func (f *topFlags) print(ctx context.Context, client *api.Client, last topReading) error {
	ticks := time.Tick(f.interval)
	for n := uint(0); n < f.count || f.count == 0; n++ {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}
		rates, err := last.advance(ctx, client)
		if err != nil {
			return err
		}
		text := []byte(strings.Join(rates.lines(math.MaxInt, math.MaxInt), "\n") + "\n")
		if f.json {
			text, err = json.Marshal(rates)
			text = printableJSON(text)
		}
		if err == nil {
			_, err = fmt.Printf("%s\n", text)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *topFlags) display(ctx context.Context, quit func(), client *api.Client, last topReading) (err error) {
	screen, err := openScreen(quit)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, screen.close()) }()
	// The first rates come soon, however long the interval.
	next := time.After(shortestTopInterval)
	for rates := last.since(last); err == nil; {
		screen.paint(rates.lines)
		select {
		case <-ctx.Done():
			return nil
		case <-screen.resized:
		case <-next:
			next = time.After(f.interval)
			rates, err = last.advance(ctx, client)
		}
	}
	return err
}
