package bgp

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"cairn/control/internal/bgp/internal/wire"
)

const (
	minBackoff = 100 * time.Millisecond
	maxBackoff = 10 * time.Second
	// A child that lived this long starts the back-off afresh.
	steadyAfter = time.Minute
	// GoBGP walks a full table in one step of its loop, which takes seconds.
	defaultHangLimit = 30 * time.Second
)

// A Speaker keeps a BGP child running. Its methods may be called from any
// goroutine, also while nobody reads Events.
type Speaker struct {
	log       *zap.Logger
	cpus      []int
	hangLimit time.Duration
	events    chan Event
	stop      context.CancelFunc
	stopped   chan struct{}
	restarts  atomic.Uint64
	child     atomic.Pointer[child] // the latest to have started well
	clients   *clientSet
	up        *upSet

	mu       sync.Mutex // held while a child is being given settings
	settings *wire.Settings
}

// Start runs the first child and returns once it listens.
func Start(s Settings, log *zap.Logger) (*Speaker, error) {
	return start(s, log, defaultHangLimit)
}

func start(s Settings, log *zap.Logger, hangLimit time.Duration) (*Speaker, error) {
	settings, err := s.forChild()
	if err != nil {
		return nil, err
	}
	// A neighbour can provoke a warning with each message that it sends.
	log = log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, time.Minute, 200, 0)
	}))
	ctx, stop := context.WithCancel(context.Background())
	sp := &Speaker{
		log: log, cpus: slices.Clone(s.CPUs), hangLimit: hangLimit, settings: settings,
		events: make(chan Event, 4), stop: stop, stopped: make(chan struct{}),
		clients: newClientSet(), up: newUpSet(),
	}
	if err := sp.launch(ctx); err != nil {
		stop()
		return nil, err
	}
	go sp.supervise(ctx)
	return sp, nil
}

// Events delivers changes in order, and is closed by Close. While the receiver
// lags, the child keeps only the latest change to each prefix.
func (s *Speaker) Events() <-chan Event { return s.events }

// Restarts counts the children that replaced one that died or hung.
func (s *Speaker) Restarts() uint64 { return s.restarts.Load() }

// Sessions describes every session, in the order of the settings, leaving
// Received zero. It costs GoBGP nothing, so it suits polling.
func (s *Speaker) Sessions(ctx context.Context) ([]NeighborStatus, error) {
	reply, err := s.child.Load().call(ctx, wire.Request{Neighbors: true})
	return reply.Neighbors, err
}

// Neighbors is Sessions with Received. Counting walks GoBGP's tables, so a count
// is reused for 20 s for each million prefixes.
func (s *Speaker) Neighbors(ctx context.Context) ([]NeighborStatus, error) {
	reply, err := s.child.Load().call(ctx, wire.Request{Neighbors: true, CountReceived: true})
	return reply.Neighbors, err
}

// Reconfigure applies new neighbours and prefixes, resetting only the sessions
// whose own settings changed. After an error the old settings hold.
func (s *Speaker) Reconfigure(next Settings) error {
	settings, err := next.forChild()
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if key := fixedKey(s.settings, settings); key != "" {
		return fmt.Errorf("%s cannot change while running; restart to apply it", key)
	}
	if !slices.Equal(s.cpus, next.CPUs) {
		return errors.New("the BGP speaker's CPUs cannot change while running; restart to apply them")
	}
	c := s.child.Load()
	_, err = c.call(context.Background(), wire.Request{Configure: settings})
	if err != nil && !errors.Is(err, errChildGone) {
		c.kill(err) // it is half way; its successor takes the old settings
		return err
	}
	s.settings = settings
	return nil
}

// Close ends the child. No Cease is sent, so that neighbours with graceful
// restart keep this node's routes while the daemon restarts.
func (s *Speaker) Close() error {
	s.stop()
	<-s.stopped
	return nil
}

func (s *Speaker) launch(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, err := spawn(ctx, s.cpus, s.settings.Port, s.hangLimit, s.up, s.log)
	if err != nil {
		return fmt.Errorf("starting the BGP speaker: %w", err)
	}
	if _, err := c.call(ctx, wire.Request{Configure: s.settings}); err != nil {
		c.kill(err)
		if cause := c.wait(); errors.Is(err, errChildGone) {
			return fmt.Errorf("the BGP speaker ended as it started: %w", cause)
		}
		return err
	}
	s.child.Store(c)
	c.workers.Go(func() { s.clients.keepInformed(c) })
	return nil
}

func (s *Speaker) supervise(ctx context.Context) {
	defer close(s.stopped)
	defer close(s.events)
	backoff := minBackoff
	for epoch := uint32(1); ; epoch++ {
		c, born := s.child.Load(), time.Now()
		c.relayRoutes(epoch, s.events)
		err := c.wait()
		if time.Since(born) > steadyAfter {
			backoff = minBackoff
		}
		for ; err != nil; err = s.launch(ctx) {
			if ctx.Err() != nil {
				return
			}
			s.log.Error("BGP speaker is down; forwarding goes on", zap.Error(err), zap.Duration("restart_in", backoff))
			select {
			case <-ctx.Done():
				return
			case <-time.After(backoff):
			}
			backoff = min(2*backoff, maxBackoff)
		}
		s.restarts.Add(1)
	}
}
