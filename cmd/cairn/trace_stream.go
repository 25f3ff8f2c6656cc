package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/textfile"
)

// tapSink is where a trace or a capture goes.
type tapSink interface {
	begin(interfaces []string) error
	write(api.TapEvent) error
	flush() error
	close(lost uint64) error
}

// tapRun is one trace or capture, seen from the command.
type tapRun struct {
	verb, noun string // "tracing", "packet"
	open       func(context.Context, api.Tap) (*api.TapStream, error)
	sink       tapSink
}

// interruptGrace is how long output may still take after Ctrl-C.
const interruptGrace = 2 * time.Second

// run ends without error at a limit, on Ctrl-C, and when its reader has left.
func (r tapRun) run(cmd *cobra.Command, request api.Tap) error {
	signal.Ignore(syscall.SIGPIPE)
	ctx, done := cmd.Context(), make(chan error, 1)
	// A write to a full pipe cannot be cancelled, only left behind.
	go func() { done <- r.stream(ctx, request, cmd.ErrOrStderr()) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(interruptGrace):
		return errors.New("interrupted while nothing was reading the output, which is incomplete")
	}
}

func (r tapRun) stream(ctx context.Context, request api.Tap, notes io.Writer) error {
	stream, err := r.open(ctx, request)
	if err != nil {
		return err
	}
	defer stream.Close()
	event, err := stream.Next()
	if err != nil {
		return err
	}
	if err := r.sink.begin(event.Interfaces); err != nil {
		return err
	}
	where := request.Interface
	if where == "" {
		where = strings.Join(event.Interfaces, ", ")
	}
	fmt.Fprintf(notes, "%s on %s; Ctrl-C stops\n", r.verb, textfile.Printable(where))

	var seen, lost uint64
	for event.End == "" {
		if stream.Idle() {
			if err = r.sink.flush(); err != nil {
				break
			}
		}
		if event, err = stream.Next(); err != nil {
			if ctx.Err() != nil {
				err = nil
			}
			break
		}
		if lost == 0 && event.Lost > 0 {
			fmt.Fprintf(notes, "%ss match faster than they are read, so some go unreported; narrow the filter\n", r.noun)
		}
		if lost += event.Lost; event.Trace != nil || event.Frame != nil {
			if err = r.sink.write(event); err != nil {
				break
			}
			seen++
		}
	}
	if closed := r.sink.close(lost); err == nil {
		err = closed
	}
	fmt.Fprintln(notes, r.summary(seen, lost, event))
	switch {
	case errors.Is(err, syscall.EPIPE):
		return nil
	case event.End == api.EndShutdown:
		return errors.New("the daemon has stopped")
	}
	return err
}

func (r tapRun) summary(seen, lost uint64, last api.TapEvent) string {
	text := number(seen) + " " + r.noun
	if seen != 1 {
		text += "s"
	}
	text += ", " + number(lost) + " missed"
	if last.Unfinished > 0 {
		text += fmt.Sprintf(", %d still waiting for a neighbour or for fragments", last.Unfinished)
	}
	if last.End == api.EndCount {
		text += "; stopped at --count"
	}
	return text
}
