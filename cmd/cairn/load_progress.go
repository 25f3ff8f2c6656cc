package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const loadProgressEvery = 200 * time.Millisecond

// loadProgress is a file on its way to the daemon, which parses it as it
// arrives. If standard error is a terminal, one line there says how far it is.
type loadProgress struct {
	*io.PipeReader
	read atomic.Int64
	sent atomic.Bool
	stop func()
}

// startLoadProgress takes a size of zero for a pipe.
func startLoadProgress(ctx context.Context, file io.Reader, size int64) *loadProgress {
	// net/http waits for a read of the body to end, and one of a quiet pipe
	// never would. A read of this pipe ends on an interrupt.
	r, w := io.Pipe()
	go func() {
		_, err := io.Copy(w, file)
		w.CloseWithError(err)
	}()
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })

	var drawing sync.WaitGroup
	p := &loadProgress{PipeReader: r, stop: func() { cancel(); drawing.Wait() }}
	if _, err := unix.IoctlGetTermios(unix.Stderr, unix.TCGETS); err == nil {
		drawing.Go(func() { p.draw(ctx, size) })
	}
	return p
}

func (p *loadProgress) Read(b []byte) (int, error) {
	n, err := p.PipeReader.Read(b)
	if p.read.Add(int64(n)); errors.Is(err, io.EOF) {
		p.sent.Store(true)
	}
	return n, err
}

func (p *loadProgress) draw(ctx context.Context, size int64) {
	const eraseLine = "\r\x1b[K"
	defer fmt.Fprint(os.Stderr, eraseLine)
	ticker := time.NewTicker(loadProgressEvery)
	defer ticker.Stop()
	for started := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		step := fmt.Sprintf("reading: %.1f MB", float64(p.read.Load())/1e6)
		switch {
		case p.sent.Load():
			step = "read it all; finishing"
		case size > 0:
			step += fmt.Sprintf(", %d%%", 100*p.read.Load()/size)
		}
		fmt.Fprintf(os.Stderr, "%s%s (%.0f s)", eraseLine, step, time.Since(started).Seconds())
	}
}
