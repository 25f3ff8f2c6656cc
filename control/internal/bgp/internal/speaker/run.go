// Package speaker is the BGP child: GoBGP, the policy for each kind of
// neighbour, and the stream of best paths to the parent.
package speaker

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"golang.org/x/sys/unix"

	"cairn/control/internal/bgp/internal/wire"
)

// gcPercent trades memory for load time: nearly all that GoBGP keeps is
// pointers, so marking is the largest cost of taking a full table.
const gcPercent = 150

// Run serves the parent until it goes. It never stops GoBGP, whose Cease would
// make neighbours drop the routes that graceful restart is there to keep.
func Run() error {
	control, err := inherit(wire.ControlFD)
	if err != nil {
		return err
	}
	routes, err := inherit(wire.RoutesFD)
	if err != nil {
		return err
	}
	signal.Ignore(unix.SIGINT, unix.SIGHUP)
	debug.SetGCPercent(gcPercent)

	ctx := context.Background()
	parent := &parent{messages: gob.NewEncoder(control)}
	s := newSpeaker(parent)
	go s.bgp.Serve()
	go s.feed.stream(routes)
	go s.beat(ctx, parent)
	go s.sessions.report(parent)

	requests := gob.NewDecoder(control)
	for {
		var r wire.Request
		if err := requests.Decode(&r); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading from the daemon: %w", err)
		}
		// A slow answer holds up no other. The parent sends one Configure at a time.
		go func() { parent.send(wire.Message{Reply: s.answer(ctx, r)}) }()
	}
}

func inherit(fd int) (*os.File, error) {
	if domain, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN); err != nil || domain != unix.AF_UNIX {
		return nil, errors.New("the daemon starts the BGP speaker itself; use `cairn run`")
	}
	return os.NewFile(uintptr(fd), "parent"), nil
}

func (s *speaker) answer(ctx context.Context, r wire.Request) *wire.Reply {
	reply := &wire.Reply{ID: r.ID}
	var err error
	switch {
	case r.Configure != nil:
		err = s.configure(ctx, r.Configure)
	case r.Clients != nil:
		err = s.announceClients(ctx, r.Clients)
	case r.Neighbors:
		reply.Neighbors, err = s.neighbors(ctx, r.CountReceived)
	}
	if err != nil {
		reply.Error = err.Error()
	}
	return reply
}

// beat vouches for GoBGP's loop whenever it has answered a question or put out
// an event. One step, such as dropping a full table, can last many seconds.
func (s *speaker) beat(ctx context.Context, parent *parent) {
	answered := make(chan struct{})
	go func() {
		for {
			_, _ = s.bgp.GetBgp(ctx, &api.GetBgpRequest{}) // an error is an answer too
			answered <- struct{}{}
		}
	}()
	var before uint64
	for range time.Tick(wire.BeatInterval) {
		now := s.tableEvents.Load()
		select {
		case <-answered:
		default:
			if now == before {
				continue
			}
		}
		before = now
		parent.send(wire.Message{Beat: true})
	}
}

// parent is the sending half of the control socket.
type parent struct {
	mu       sync.Mutex
	messages *gob.Encoder
}

func (p *parent) send(m wire.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = p.messages.Encode(m) // Run is first to learn that the parent has gone
}
