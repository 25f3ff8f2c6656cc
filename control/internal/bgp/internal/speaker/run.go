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

	"golang.org/x/sys/unix"

	"cairn/control/internal/bgp/internal/wire"
)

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
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}

	ctx := context.Background()
	parent := &parent{messages: gob.NewEncoder(control)}
	s, err := newSpeaker(parent, wire.Slate{File: os.NewFile(wire.SlateFD, "slate")})
	if err != nil {
		return err
	}
	go s.bgp.Serve()
	go s.feed.stream(routes)
	go s.beat(time.Tick(wire.BeatInterval))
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
		err = s.configure(ctx, r)
	case r.Announcements != nil:
		err = s.announce(ctx, s.applied.Load().Role, r.Announcements)
	case r.Sessions:
		reply.Sessions = s.status()
	}
	if err != nil {
		reply.Error = err.Error()
	}
	return reply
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
