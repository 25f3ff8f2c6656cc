package kernel

import (
	"errors"
	"net/netip"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// maxResolving bounds the requests that wait to be put to Linux.
const maxResolving = 4096

// Resolve asks Linux to find a neighbour, or to confirm a stale one: traffic
// that bypasses the kernel does neither. The outcome arrives as an event, and
// a Failed neighbour is Absent while it is tried again. Resolve never blocks,
// and may be called from any goroutine; when too many requests are waiting it
// drops this one, so ask again while the need lasts.
func (m *Mirror) Resolve(link int, addr netip.Addr) {
	r, key := m.resolver, neighborKey{link, addr}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.queued[key] || !addr.IsValid() {
		return
	}
	select {
	case r.queue <- key:
		r.queued[key] = true
	default:
	}
}

// A resolver has its own goroutine and socket, so that it works during a dump.
type resolver struct {
	log    *zap.Logger
	client *client
	sub    *subscription
	queue  chan neighborKey

	mu     sync.Mutex
	queued map[neighborKey]bool
}

func newResolver(log *zap.Logger, sub *subscription) (*resolver, error) {
	c, err := newClient()
	if err != nil {
		return nil, err
	}
	return &resolver{log: log, client: c, sub: sub, queue: make(chan neighborKey, maxResolving), queued: map[neighborKey]bool{}}, nil
}

func (r *resolver) run(done <-chan struct{}) {
	for {
		select {
		case <-done:
			return
		case key := <-r.queue:
			r.mu.Lock()
			delete(r.queued, key)
			r.mu.Unlock()
			if err := r.resolve(key); err != nil {
				r.log.Debug("cannot resolve a neighbour", zap.Int("link", key.link), zap.Stringer("address", key.addr), zap.Error(err))
			}
		}
	}
}

func (r *resolver) resolve(key neighborKey) error {
	// NTF_USE strips an entry of its permanence and of any flag that the
	// request does not repeat, so look first, and at the kernel, not the mirror.
	var entry neighborMessage
	err := r.client.do(neighborRequest(unix.RTM_GETNEIGH, 0, key, 0), func(body []byte) { entry = body })
	switch {
	case errors.Is(err, unix.ENOENT):
		err = r.client.do(neighborRequest(unix.RTM_NEWNEIGH, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK, key, unix.NTF_USE), func([]byte) {})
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
