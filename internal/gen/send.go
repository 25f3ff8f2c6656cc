package gen

import (
	"context"
	"fmt"
	"time"

	"cairn/ringbuf"
)

const (
	// A wait shorter than sleepAbove is spun, since a sleep would overshoot.
	sleepAbove = 2 * time.Millisecond
	// flushPatience is how long the device has to send the last frames.
	flushPatience = 2 * time.Second
)

// due returns how many packets should have left by now. The first leaves at once.
func (l Load) due(elapsed time.Duration) uint64 {
	due := uint64(low48)
	if l.Rate > 0 {
		due = uint64(min(elapsed.Seconds()*l.Rate+1, low48))
	}
	if l.Count > 0 {
		return min(due, l.Count)
	}
	return due
}

// send offers a load, and returns how long that took.
func (g *Generator) send(ctx context.Context, load Load, trial uint16) (time.Duration, error) {
	if err := pin(g.options.SendCPU); err != nil {
		return 0, err
	}
	umem, socket := g.tx.umem, g.tx.sockets[0]
	mem := umem.Bytes()
	var descs [batch]ringbuf.Desc
	var sent uint64
	start := time.Now()
	for ctx.Err() == nil && (load.Count == 0 || sent < load.Count) {
		elapsed := time.Since(start)
		if elapsed >= load.Duration {
			break
		}
		owed := load.due(elapsed) - sent
		if owed == 0 && socket.Unsent() == 0 && load.Rate < 1/sleepAbove.Seconds() {
			time.Sleep(sleepAbove / 2)
		}
		frames := descs[:min(owed, uint64(min(batch, sendRing-socket.Pending(), umem.Available())))]
		s := stamp{trial, sent, uint64(start.UnixNano() + elapsed.Nanoseconds())}
		for i := range frames {
			addr, _ := umem.Alloc()
			frames[i] = ringbuf.Desc{Addr: addr, Len: uint32(g.builder.build(mem[addr:], s))}
			s.sequence++
		}
		sent += uint64(socket.Transmit(frames))
		g.sent.Store(sent)
		if err := g.flush(); err != nil {
			return 0, err
		}
	}
	for deadline := time.Now().Add(flushPatience); socket.Pending() > 0; {
		if err := g.flush(); err != nil {
			return 0, err
		}
		if socket.Pending() > 0 && time.Now().After(deadline) {
			return 0, fmt.Errorf("interface %q has stopped sending; check its link and flow control", g.tx.name)
		}
	}
	return time.Since(start), nil
}

func (g *Generator) flush() error {
	if err := g.tx.sockets[0].Flush(); err != nil {
		return fmt.Errorf("send on %q: %w", g.tx.name, err)
	}
	return nil
}
