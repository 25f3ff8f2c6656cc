// Package discover turns a Client's list of Servers into addresses, and keeps
// them fresh. Names go only to the resolver that the host is configured with.
package discover

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
)

const (
	// wellKnown is completed by the host's search domains (AERO 3.17).
	wellKnown = "linkupnetworks"

	refresh     = 30 * time.Second // Go's resolver does not give the records' own lifetimes
	firstRetry  = time.Second
	leastPause  = 100 * time.Millisecond
	patience    = 10 * time.Second
	mostPerName = 16
)

// A Finder looks for Servers in the background.
type Finder struct {
	lookup  func(ctx context.Context, network, name string) ([]netip.Addr, error)
	log     *zap.Logger
	found   chan []netip.Addr
	hurry   []chan struct{}
	stop    context.CancelFunc
	running sync.WaitGroup

	mu    sync.Mutex
	addrs [][]netip.Addr // for each entry of the list
}

// Start takes addresses and DNS names, best first, or none for the well-known name.
func Start(servers []string, log *zap.Logger) *Finder {
	return start(servers, &Finder{lookup: net.DefaultResolver.LookupNetIP, log: log})
}

func start(servers []string, f *Finder) *Finder {
	if len(servers) == 0 {
		servers = []string{wellKnown}
	}
	ctx, stop := context.WithCancel(context.Background())
	f.found, f.addrs, f.stop = make(chan []netip.Addr, 1), make([][]netip.Addr, len(servers)), stop
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, server := range servers {
		if addr, err := netip.ParseAddr(server); err == nil {
			f.addrs[i] = []netip.Addr{addr.Unmap()}
			continue
		}
		hurry := make(chan struct{}, 1)
		f.hurry = append(f.hurry, hurry)
		f.running.Go(func() { f.follow(ctx, i, server, hurry) })
	}
	if len(f.hurry) < len(servers) {
		f.publish()
	}
	return f
}

// Found delivers all addresses, best first, whenever they change. A name that
// stops resolving keeps its last ones.
func (f *Finder) Found() <-chan []netip.Addr { return f.found }

// Hurry retries the names that failed, since the network has changed.
func (f *Finder) Hurry() {
	for _, hurry := range f.hurry {
		select {
		case hurry <- struct{}{}:
		default:
		}
	}
}

// Close stops the search and waits for it.
func (f *Finder) Close() {
	f.stop()
	f.running.Wait()
}

func (f *Finder) follow(ctx context.Context, entry int, name string, hurry <-chan struct{}) {
	wait := func(d time.Duration, early <-chan struct{}) {
		select {
		case <-ctx.Done():
		case <-early:
		case <-time.After(d):
		}
	}
	for retry := firstRetry; ctx.Err() == nil; {
		bounded, cancel := context.WithTimeout(ctx, patience)
		addrs, err := f.lookup(bounded, "ip", name)
		cancel()
		if err == nil {
			f.update(entry, name, addrs)
			retry = firstRetry
			wait(refresh, nil)
			continue
		}
		if retry == firstRetry && ctx.Err() == nil {
			f.log.Warn("cannot resolve a Server's name; trying again. Check DNS, or give addresses in overlay.servers", zap.String("name", name), zap.Error(err))
		}
		wait(leastPause, nil)
		wait(retry, hurry)
		retry = min(2*retry, refresh)
	}
}

// update keeps the order of the addresses that stay, or round-robin DNS would
// move the Client at every refresh.
func (f *Finder) update(entry int, name string, answer []netip.Addr) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, addr := range answer {
		answer[i] = addr.Unmap()
	}
	var next []netip.Addr
	for _, addr := range slices.Concat(f.addrs[entry], answer) {
		if addr.IsGlobalUnicast() && slices.Contains(answer, addr) && !slices.Contains(next, addr) && len(next) < mostPerName {
			next = append(next, addr)
		}
	}
	if !slices.Equal(next, f.addrs[entry]) {
		f.log.Info("resolved a Server's name", zap.String("name", name), zap.Stringers("addresses", next))
		f.addrs[entry] = next
		f.publish()
	}
}

func (f *Finder) publish() {
	var all []netip.Addr
	for _, addr := range slices.Concat(f.addrs...) {
		if !slices.Contains(all, addr) {
			all = append(all, addr)
		}
	}
	select {
	case <-f.found:
	default:
	}
	f.found <- all
}
