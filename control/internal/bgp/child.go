package bgp

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp/internal/wire"
)

var errChildGone = errors.New("the BGP speaker is down; try again when it has restarted")

// A child is the parent's handle on one speaker process.
type child struct {
	*process
	log     *zap.Logger
	alive   context.Context
	kill    context.CancelCauseFunc
	workers sync.WaitGroup
	missed  atomic.Int64 // heartbeats
	up      *upSet

	mu       sync.Mutex
	requests *gob.Encoder
	lastID   uint64
	pending  sync.Map // request ID → chan wire.Reply
}

func spawn(ctx context.Context, cpus []int, port uint16, hangLimit time.Duration, up *upSet, log *zap.Logger) (*child, error) {
	c := &child{log: log, up: up}
	c.alive, c.kill = context.WithCancelCause(ctx)
	var err error
	if c.process, err = startProcess(c.alive, cpus, port); err != nil {
		c.kill(err)
		return nil, err
	}
	c.requests = gob.NewEncoder(c.control)
	c.workers.Go(c.readMessages)
	c.workers.Go(func() { c.watch(hangLimit) })
	return c, nil
}

// wait returns why the child ended, once it has. The error is never nil.
func (c *child) wait() error {
	<-c.exited
	c.workers.Wait()
	closeFiles(c.control, c.routes)
	if text := c.stderr.String(); text != "" {
		c.log.Error("BGP speaker's last words", zap.String("stderr", text))
	}
	if cause := context.Cause(c.alive); !errors.Is(cause, errChildGone) {
		return cause
	}
	return errors.New(c.cmd.ProcessState.String())
}

// watch kills a child that has stopped beating. It counts ticks rather than
// time, so that a pause of this process is not held against the child.
func (c *child) watch(hangLimit time.Duration) {
	tick := time.NewTicker(wire.BeatInterval)
	defer tick.Stop()
	for {
		select {
		case <-c.exited:
			c.kill(errChildGone)
			return
		case <-tick.C:
			if c.missed.Add(1) > int64(hangLimit/wire.BeatInterval) {
				c.kill(fmt.Errorf("no heartbeat for %v", hangLimit))
			}
		}
	}
}

func (c *child) readMessages() {
	defer c.up.replace(nil)
	messages := gob.NewDecoder(c.control)
	for {
		var m wire.Message
		if messages.Decode(&m) != nil {
			return // the child has gone, or soon will for want of a heartbeat
		}
		switch {
		case m.Beat:
			c.missed.Store(0)
		case m.Up != nil:
			c.up.replace(m.Up.Neighbors)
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
