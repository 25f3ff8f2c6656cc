package bgp

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp/internal/wire"
)

var errChildGone = errors.New("the BGP speaker is down; try again when it has restarted")

// A hang is why a watchdog killed a child.
type hang struct{ error }

// A child is the parent's handle on one speaker process.
type child struct {
	*process
	log     *zap.Logger
	alive   context.Context
	kill    context.CancelCauseFunc
	workers sync.WaitGroup
	up      *upSet
	faults  *faultCounts

	// In heartbeats: since the last, and since the last with progress.
	silent, stalled atomic.Int64

	mu       sync.Mutex
	requests *gob.Encoder
	lastID   uint64
	pending  sync.Map // request ID → chan wire.Reply
}

func (s *Speaker) spawn(ctx context.Context) (*child, error) {
	c := &child{log: s.log, up: s.up, faults: &s.faults}
	c.alive, c.kill = context.WithCancelCause(ctx)
	var err error
	if c.process, err = startProcess(c.alive, s.cpus, s.settings.Port); err != nil {
		c.kill(err)
		return nil, err
	}
	c.requests = gob.NewEncoder(c.control)
	c.silent.Store(beats(s.limits.silence - s.limits.stall)) // it has yet to be loaded
	c.workers.Go(c.readMessages)
	c.workers.Go(func() { c.watch(s.limits) })
	return c, nil
}

// wait returns in whose turn the child died or hung, if anyone's, and why it
// ended. The error is never nil.
func (c *child) wait() (netip.Addr, error) {
	<-c.exited
	c.workers.Wait()
	suspect := c.slate.Get()
	closeFiles(c.control, c.routes, c.slate.File)
	if text := c.stderr.String(); text != "" {
		c.log.Error("BGP speaker's last words", zap.String("stderr", text))
	}
	switch cause := context.Cause(c.alive); {
	case errors.Is(cause, errChildGone):
		return suspect, errors.New(c.cmd.ProcessState.String())
	case errors.As(cause, new(hang)):
		return suspect, cause
	default: // killed for a reason of the parent's own
		return netip.Addr{}, cause
	}
}

func beats(d time.Duration) int64 { return int64(d / wire.BeatInterval) }

// watch kills a child that has stopped or is stuck. It counts ticks rather than
// time, so that a pause of this process is not held against the child.
func (c *child) watch(limits limits) {
	tick := time.NewTicker(wire.BeatInterval)
	defer tick.Stop()
	for {
		select {
		case <-c.exited:
			c.kill(errChildGone)
			return
		case <-tick.C:
			if silent, stalled := c.silent.Add(1), c.stalled.Add(1); silent > beats(limits.silence) {
				c.kill(hang{fmt.Errorf("no heartbeat for %v", limits.silence)})
			} else if stalled > beats(limits.stall) {
				c.kill(hang{fmt.Errorf("GoBGP made no progress for %v", limits.stall)})
			}
		}
	}
}

func (c *child) readMessages() {
	defer c.up.childEnded()
	messages := gob.NewDecoder(c.control)
	for {
		var m wire.Message
		if messages.Decode(&m) != nil {
			return // the child has gone, or soon will for want of a heartbeat
		}
		switch {
		case m.Beat != nil:
			if c.silent.Store(0); !m.Beat.Stalled {
				c.stalled.Store(0)
			}
		case m.Fault != nil:
			c.faults.add(*m.Fault)
		case m.Up != nil:
			c.up.replace(*m.Up)
		case m.Log != nil:
			fields := make([]zap.Field, len(m.Log.Fields))
			for i, f := range m.Log.Fields {
				fields[i] = zap.String(f.Key, f.Value)
			}
			c.log.Log(m.Log.Level, m.Log.Text, fields...)
		case m.Reply != nil:
			if waiter, ok := c.pending.LoadAndDelete(m.Reply.ID); ok {
				waiter.(chan wire.Reply) <- *m.Reply
			}
		}
	}
}

// call makes one request and waits for its reply.
func (c *child) call(ctx context.Context, r wire.Request) (wire.Reply, error) {
	answer := make(chan wire.Reply, 1)
	c.mu.Lock()
	c.lastID++
	r.ID = c.lastID
	c.pending.Store(r.ID, answer)
	defer c.pending.Delete(r.ID)
	err := c.requests.Encode(r)
	c.mu.Unlock()
	if err != nil {
		return wire.Reply{}, errChildGone
	}
	select {
	case reply := <-answer:
		if reply.Error != "" {
			return reply, errors.New(reply.Error)
		}
		return reply, nil
	case <-c.alive.Done():
		return wire.Reply{}, errChildGone
	case <-ctx.Done():
		return wire.Reply{}, ctx.Err()
	}
}

// relayRoutes passes on the child's changes for as long as it lives.
func (c *child) relayRoutes(epoch uint32, events chan<- Event) {
	stream := wire.NewReader(c.routes)
	for {
		updates, synced, err := stream.Read()
		if errors.Is(err, wire.ErrCorrupt) {
			c.kill(err)
		}
		if err != nil {
			return
		}
		select {
		case events <- Event{Epoch: epoch, Updates: updates, Synced: synced}:
		case <-c.alive.Done():
			return
		}
	}
}

func closeFiles(files ...*os.File) {
	for _, f := range files {
		_ = f.Close() // sockets: there is nothing to flush
	}
}
