package kernel

import (
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// watchPause lets the notifications of one change, or of a burst, gather.
const watchPause = time.Millisecond

// A Watcher tells a mobile node at once that its ways out may have changed.
// Unlike a Mirror it reads no routing table, so a large one cannot delay it.
type Watcher struct {
	sub          *subscription
	dumps, asker *client
	changes      chan []Link
	running      sync.WaitGroup
}

// Watch begins to watch the calling thread's network namespace.
func Watch() (w *Watcher, err error) {
	w = &Watcher{changes: make(chan []Link, 1)}
	const bufferSize = 64 << 10 // an overrun is as good a prompt as any
	if w.sub, err = subscribe(bufferSize, linkAndRouteGroups); err != nil {
		return nil, err
	}
	if w.dumps, err = newClient(); err != nil {
		w.sub.file.Close()
		return nil, err
	}
	if w.asker, err = newClient(); err != nil {
		w.sub.file.Close()
		w.dumps.close()
		return nil, err
	}
	w.running.Go(w.follow)
	return w, nil
}

// Changes delivers all links, at the start and after any change of a link, an
// address or a route. A slow receiver gets only the latest.
func (w *Watcher) Changes() <-chan []Link { return w.changes }

// Close stops the watcher and waits for it.
func (w *Watcher) Close() {
	w.sub.file.Close()
	w.running.Wait()
	w.dumps.close()
	w.asker.close()
}

func (w *Watcher) follow() {
	for {
		began := time.Now()
		w.sub.discard()
		var retry time.Time
		if links, err := w.dumps.links(); err != nil {
			retry = time.Now().Add(minPause)
		} else {
			select {
			case <-w.changes:
			default:
			}
			w.changes <- links
		}
		pause := max(watchPause, time.Since(began))
		if err := w.sub.wait(retry); err != nil {
			return // closed
		}
		time.Sleep(pause)
	}
}

// Way is how Linux would send to an address by one link.
type Way struct {
	Source  netip.Addr // perhaps of another link, if this one has no address
	Gateway netip.Addr // invalid if the address is on the link
}

// Way asks for the route to an address by a link, whatever its metric. One
// goroutine at a time may call it.
func (w *Watcher) Way(link int, to netip.Addr) (way Way, ok bool) {
	// Where IPv4 has no route by a link it takes the address to be on it, unless
	// it is asked for the matching entry.
	if to.Is4() && w.asker.do(routeRequest(link, to, unix.RTM_F_FIB_MATCH), func([]byte) {}) != nil {
		return way, false
	}
	err := w.asker.do(routeRequest(link, to, 0), func(body []byte) {
		var r routeMessage
		r.addHop(NextHop{}, 0, body[unix.SizeofRtMsg:])
		if ok = nl.DeserializeRtMsg(body).Type == unix.RTN_UNICAST && len(r.hops) == 1 && r.hops[0].Link == link; ok {
			way.Gateway = r.hops[0].Gateway
		}
		for kind, value := range attributes(body[unix.SizeofRtMsg:]) {
			if kind == unix.RTA_PREFSRC {
				way.Source, _ = netip.AddrFromSlice(value)
			}
		}
	})
	return way, ok && err == nil
}

func routeRequest(link int, to netip.Addr, flags uint32) *nl.NetlinkRequest {
	header := &nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET6, Dst_len: uint8(to.BitLen()), Flags: flags}}
	if to.Is4() {
		header.Family = unix.AF_INET
	}
	req := nl.NewNetlinkRequest(unix.RTM_GETROUTE, 0)
	req.AddData(header)
	req.AddData(nl.NewRtAttr(unix.RTA_DST, to.AsSlice()))
	req.AddData(nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(link))))
	return req
}
