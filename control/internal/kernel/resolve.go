package kernel

import (
	"errors"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// Linux has one neighbour table a family for the whole machine. By default it
// evicts above 512 entries and refuses above 1024, so the unanswered ones that
// Cairn makes stay well below.
const (
	maxGatewayTrials = 128
	maxHostTrials    = 256
	// An unanswered entry is kept at least minTrial, which bounds the rate of
	// new ones, and at most maxTrial, which outlasts Linux's three probes.
	minTrial = 250 * time.Millisecond
	maxTrial = 5 * time.Second

	maxGatewayRequests = 4096
	maxHostRequests    = 1024 // from one port: a second's work
)

// Resolve asks Linux to find a gateway, or to confirm a stale neighbour: traffic
// that bypasses the kernel does neither. The outcome arrives as an event, and
// a Failed neighbour is Absent while it is tried again. Resolve never blocks,
// and may be called from any goroutine; when too many requests are waiting it
// drops this one, so ask again while the need lasts.
func (m *Mirror) Resolve(link int, addr netip.Addr) { m.gateways.queue.add(0, neighborKey{link, addr}) }

// Seek is Resolve for an address that only a packet has named. Anyone can cause
// that, so it has limits of its own, and the ports that such packets arrive by take turns.
func (m *Mirror) Seek(arrival uint8, link int, addr netip.Addr) {
	m.hosts.queue.add(arrival, neighborKey{link, addr})
}

// DroppedRequests counts the calls of Resolve and Seek that found no room.
func (m *Mirror) DroppedRequests() uint64 {
	return m.gateways.queue.dropped.Load() + m.hosts.queue.dropped.Load()
}

// A resolver has its own goroutine and socket, so that it works during a dump.
type resolver struct {
	log    *zap.Logger
	client *client
	sub    *subscription
	queue  *searchQueue

	trials    []trial // oldest first; the goroutine's own
	maxTrials int
}

// A trial is an entry that the resolver made, and that may be unanswered.
type trial struct {
	key   neighborKey
	began time.Time
}

func (m *Mirror) startResolver(maxRequests, maxTrials int) (*resolver, error) {
	c, err := newClient()
	if err != nil {
		return nil, err
	}
	r := &resolver{log: m.log, client: c, sub: m.sub, queue: newSearchQueue(maxRequests), maxTrials: maxTrials}
	m.running.Go(func() { r.run(m.done) })
	return r, nil
}

func (r *resolver) run(done <-chan struct{}) {
	defer r.client.close()
	for {
		var expired <-chan time.Time
		if len(r.trials) > 0 {
			expired = time.After(maxTrial - time.Since(r.trials[0].began))
		}
		select {
		case <-done:
			for len(r.trials) > 0 {
				r.endOldestTrial()
			}
			return
		case <-expired:
			r.endOldestTrial()
		case <-r.queue.ready:
			key := r.queue.take()
			if err := r.resolve(key); err != nil {
				r.log.Debug("cannot resolve a neighbour", zap.Int("link", key.link), zap.Stringer("address", key.addr), zap.Error(err))
			}
		}
	}
}

func (r *resolver) resolve(key neighborKey) error {
	// NTF_USE strips an entry of its permanence and of any flag that the
	// request does not repeat, so look first, and at the kernel, not the mirror.
	entry, err := r.entry(key)
	switch {
	case errors.Is(err, unix.ENOENT):
		return r.beginTrial(key)
	case err == nil && entry.state()&(unix.NUD_PERMANENT|unix.NUD_NOARP) == 0:
		use := neighborRequest(unix.RTM_NEWNEIGH, unix.NLM_F_ACK, key, unix.NTF_USE|entry.flags()&unix.NTF_EXT_LEARNED)
		if flags := entry.attribute(netlink.NDA_FLAGS_EXT); flags != nil {
			use.AddData(nl.NewRtAttr(netlink.NDA_FLAGS_EXT, flags))
		}
		err = r.client.do(use, func([]byte) {})
	}
	if err != nil {
		return err
	}
	// Linux announces neither stale to delay, nor failed to incomplete.
	return r.sub.ask(neighborRequest(unix.RTM_GETNEIGH, 0, key, 0))
}

func (r *resolver) entry(key neighborKey) (entry neighborMessage, err error) {
	err = r.client.do(neighborRequest(unix.RTM_GETNEIGH, 0, key, 0), func(body []byte) { entry = body })
	return entry, err
}

func (r *resolver) beginTrial(key neighborKey) error {
	if len(r.trials) == r.maxTrials {
		time.Sleep(minTrial - time.Since(r.trials[0].began))
		r.endOldestTrial()
	}
	err := r.client.do(neighborRequest(unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK, key, unix.NTF_USE), func([]byte) {})
	if err == nil {
		r.trials = append(r.trials, trial{key, time.Now()})
	}
	return err
}

// endOldestTrial deletes the entry, unless it has been answered or another
// program has made it its own.
func (r *resolver) endOldestTrial() {
	key := r.trials[0].key
	r.trials = r.trials[1:]
	entry, err := r.entry(key)
	if err != nil || entry.state()&(unix.NUD_INCOMPLETE|unix.NUD_FAILED) == 0 ||
		entry.flags()&unix.NTF_EXT_LEARNED != 0 || entry.attribute(netlink.NDA_FLAGS_EXT) != nil {
		return
	}
	_ = r.client.do(neighborRequest(unix.RTM_DELNEIGH, unix.NLM_F_ACK, key, 0), func([]byte) {}) // it may have gone with its link
}

func neighborRequest(kind, requestFlags int, key neighborKey, entryFlags uint8) *nl.NetlinkRequest {
	header := &netlink.Ndmsg{Family: unix.AF_INET6, Index: uint32(key.link), Flags: entryFlags}
	if key.addr.Is4() {
		header.Family = unix.AF_INET
	}
	req := nl.NewNetlinkRequest(kind, requestFlags)
	req.AddData(header)
	req.AddData(nl.NewRtAttr(unix.NDA_DST, key.addr.AsSlice()))
	return req
}
