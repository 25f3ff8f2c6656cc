package kernel

import (
	"errors"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	maxBatch     = 4096     // changes in one event
	socketBuffer = 32 << 20 // room for tens of thousands of notifications
)

// A Mirror follows the network namespace of the thread that started it.
type Mirror struct {
	log      *zap.Logger
	sub      *subscription
	client   *client
	gateways *resolver
	hosts    *resolver
	events   chan Event
	done     chan struct{}
	stop     sync.Once
	running  sync.WaitGroup

	// The rest belongs to the goroutine that runs follow.
	links      []Link
	neighbors  map[neighborKey]Neighbor
	ipv4, ipv6 *routeTable
	dumps      [numDumps]dumpSchedule
	next       Event         // differences not yet sent
	blocked    time.Duration // how long the current dump has waited for the receiver
	synced     bool
	warnOnce   sync.Once
}

// Start begins to mirror. The first events describe everything that exists.
func Start(log *zap.Logger) (*Mirror, error) { return start(log, socketBuffer) }

func start(log *zap.Logger, bufferSize int) (*Mirror, error) {
	m := &Mirror{
		log:       log,
		events:    make(chan Event, 1),
		done:      make(chan struct{}),
		neighbors: map[neighborKey]Neighbor{},
		ipv4:      newRouteTable(unix.AF_INET),
		ipv6:      newRouteTable(unix.AF_INET6),
	}
	// Subscribing before the first dump leaves no gap between the two.
	var err error
	if m.sub, err = subscribe(bufferSize, linkAndRouteGroups|unix.RTMGRP_NEIGH); err != nil {
		return nil, err
	}
	if m.client, err = newClient(); err != nil {
		m.sub.file.Close()
		return nil, err
	}
	if m.gateways, err = m.startResolver(maxGatewayRequests, maxGatewayTrials); err == nil {
		m.hosts, err = m.startResolver(maxHostRequests, maxHostTrials)
	}
	if err != nil {
		m.Close()
		return nil, err
	}
	m.requestDumps(dumpLinks, dumpNeighbors, dumpIPv4, dumpIPv6)
	m.running.Go(m.follow)
	return m, nil
}

// Events delivers the differences. A slow receiver loses nothing but
// intermediate states. The channel is closed once the mirror has stopped.
func (m *Mirror) Events() <-chan Event { return m.events }

// Close stops the mirror and waits for it. It may be called more than once.
func (m *Mirror) Close() {
	m.stop.Do(func() {
		close(m.done)
		m.sub.file.Close()
		m.running.Wait()
		m.client.close()
	})
}

func (m *Mirror) closed() bool {
	select {
	case <-m.done:
		return true
	default:
		return false
	}
}

func (m *Mirror) follow() {
	defer close(m.events)
	for !m.closed() {
		m.runDumps()
		m.flush()
		err := m.sub.wait(m.nextDump())
		if err == nil {
			_, err = m.readNotifications()
		}
		if err != nil && !m.closed() {
			m.log.Warn("cannot read from netlink; trying again", zap.Error(err))
			m.requestDumps(dumpLinks, dumpNeighbors, dumpIPv4, dumpIPv6)
			time.Sleep(100 * time.Millisecond)
		}
	}
}

// readNotifications applies those that are waiting, up to a batch, and reports
// whether that was all of them, with none lost.
func (m *Mirror) readNotifications() (caughtUp bool, err error) {
	for range maxBatch {
		messages, err := m.sub.receive()
		switch {
		case errors.Is(err, unix.EAGAIN):
			return true, nil
		case errors.Is(err, unix.ENOBUFS):
			m.log.Info("kernel changes came faster than they were read; reading its tables again")
			m.sub.discard()
			m.requestDumps(dumpLinks, dumpNeighbors, dumpIPv4, dumpIPv6)
			return false, nil
		case err != nil:
			return false, err
		}
		for _, message := range messages {
			m.apply(message)
		}
	}
	return false, nil
}

func (m *Mirror) apply(message syscall.NetlinkMessage) {
	switch kind := message.Header.Type; kind {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		m.routeChanged(message)
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		if n, ok := parseNeighbor(message.Data); ok {
			if kind == unix.RTM_DELNEIGH {
				n = Neighbor{Link: n.Link, Addr: n.Addr}
			}
			m.setNeighbor(n)
		}

	// Routes go, die and revive with their links, addresses and nexthop
	// objects, and Linux does not say which.
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		m.requestDumps(dumpLinks)
		if kind == unix.RTM_DELLINK || !m.stayedUp(parseLink(message.Data)) {
			m.requestDumps(dumpIPv4, dumpIPv6)
		}
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		m.requestDumps(dumpLinks)
		if message.Data[0] == unix.AF_INET {
			m.requestDumps(dumpIPv4)
		} else if kind == unix.RTM_DELADDR {
			m.requestDumps(dumpIPv6)
		}
	case unix.RTM_DELNEXTHOP:
		m.requestDumps(dumpIPv4, dumpIPv6)
	}
}

func (m *Mirror) flushIfFull() {
	if len(m.next.Neighbors)+len(m.ipv4.changes)+len(m.ipv6.changes) >= maxBatch {
		m.flush()
	}
}

// flush sends the differences, if there are any, and waits for room to do so.
func (m *Mirror) flush() {
	event := m.next
	m.next = Event{}
	event.Routes = m.ipv6.takeChanges(m.ipv4.takeChanges(nil))
	if event.Links == nil && event.Routes == nil && event.Neighbors == nil && !event.Synced {
		return
	}
	began := time.Now()
	select {
	case m.events <- event:
	case <-m.done:
	}
	m.blocked += time.Since(began)
}
