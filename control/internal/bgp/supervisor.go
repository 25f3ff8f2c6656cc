package bgp

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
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
	// logBurst is the most lines with one message in a minute.
	logBurst = 200
)

type limits struct {
	silence   time.Duration // of the child
	stall     time.Duration // of GoBGP's loop, during which keepalives still go out
	firstHold time.Duration // of a neighbour that crashes children
	wire.Limits
}

var defaultLimits = limits{
	silence:   5 * time.Second,  // a hold time of 9 s may run out after 6
	stall:     30 * time.Second, // it walks a full table in one step, which takes seconds
	firstHold: 30 * time.Second,
	Limits:    wire.Limits{NextHops: 1 << 14, Unsent: 1 << 23},
}

// A Speaker keeps a BGP child running. Its methods may be called from any
// goroutine, also while nobody reads Events.
type Speaker struct {
	log      *zap.Logger
	cpus     []int
	limits   limits
	events   chan Event
	stop     context.CancelFunc
	stopped  chan struct{}
	restarts atomic.Uint64
	child    atomic.Pointer[child] // the latest to have started well
	unlogged atomic.Uint64
	offers   *offerSet
	faults   faultCounts
	blamed   blameList
	up       *upSet

	mu       sync.Mutex // held while a child is being given settings
	settings *wire.Settings
}

// Start runs the first child and returns once it listens.
func Start(s Settings, log *zap.Logger) (*Speaker, error) {
	return start(s, log, defaultLimits)
}

func start(s Settings, log *zap.Logger, limits limits) (*Speaker, error) {
	settings, err := s.forChild()
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	sp := &Speaker{
		cpus: slices.Clone(s.CPUs), limits: limits, settings: settings,
		events: make(chan Event, 4), stop: stop, stopped: make(chan struct{}),
		offers: newOfferSet(), up: newUpSet(), faults: faultCounts{counts: map[netip.Addr]map[string]uint64{}},
		blamed: blameList{firstHold: limits.firstHold, records: map[netip.Addr]record{}},
	}
	sp.log = log.WithOptions(zap.WrapCore(sp.limitLog))
	if err := sp.launch(ctx); err != nil {
		stop()
		return nil, err
	}
	go sp.supervise(ctx)
	return sp, nil
}

// limitLog is needed since a neighbour can provoke a warning with each message.
func (s *Speaker) limitLog(core zapcore.Core) zapcore.Core {
	return zapcore.NewSamplerWithOptions(core, time.Minute, logBurst, 0, zapcore.SamplerHook(func(_ zapcore.Entry, d zapcore.SamplingDecision) {
		if d&zapcore.LogDropped != 0 {
			s.unlogged.Add(1)
		}
	}))
}

// Unlogged counts the lines that were left out of the log.
func (s *Speaker) Unlogged() uint64 { return s.unlogged.Load() }

// Events delivers changes in order, and is closed by Close. While the receiver
// lags, the child keeps only the latest change to each prefix.
func (s *Speaker) Events() <-chan Event { return s.events }

// Restarts counts the children that replaced one that died or hung.
func (s *Speaker) Restarts() uint64 { return s.restarts.Load() }

// Sessions describes every session, in the order of the settings. It costs GoBGP
// nothing, so it suits polling.
func (s *Speaker) Sessions(ctx context.Context) ([]NeighborStatus, error) {
	reply, err := s.child.Load().call(ctx, wire.Request{Sessions: true})
	return reply.Sessions, err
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
	s.blamed.forgiveChanged(s.settings.Neighbors, settings.Neighbors)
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
	c, err := s.spawn(ctx)
	if err != nil {
		return fmt.Errorf("starting the BGP speaker: %w", err)
	}
	first := wire.Request{Configure: s.settings, Limits: s.limits.Limits, Announcements: s.offers.all(), Holds: s.blamed.holds(time.Now())}
	if _, err := c.call(ctx, first); err != nil {
		c.kill(err)
		if cause := s.bury(ctx, c); errors.Is(err, errChildGone) {
			return fmt.Errorf("the BGP speaker ended as it started: %w", cause)
		}
		return err
	}
	s.child.Store(c)
	c.workers.Go(func() { s.offers.keepInformed(c) })
	return nil
}

// bury waits for a child to end, and returns why it did.
func (s *Speaker) bury(ctx context.Context, c *child) error {
	suspect, err := c.wait()
	if suspect.IsValid() && ctx.Err() == nil {
		s.faults.add(wire.Fault{Neighbor: suspect, Reason: wire.Crash})
		s.log.Error("BGP speaker failed on a neighbor's messages", zap.Stringer("neighbor", suspect), zap.Duration("held_for", s.blamed.blame(suspect, time.Now())))
	}
	return err
}

func (s *Speaker) supervise(ctx context.Context) {
	defer close(s.stopped)
	defer close(s.events)
	backoff := minBackoff
	for epoch := uint32(1); ; epoch++ {
		c, born := s.child.Load(), time.Now()
		c.relayRoutes(epoch, s.events)
		err := s.bury(ctx, c)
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
