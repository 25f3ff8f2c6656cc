package apt

import (
	"crypto/ed25519"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"

	"cairn/internal/netaddr"
)

// RouterConfig configures a tunnel router.
type RouterConfig struct {
	Addresses []netip.Addr // its own in transit space
	Anycast   []netip.Addr // where its misses go
	Mappers   []netip.Addr // the mappers' own addresses
	CacheSize int
	Users     []UserNetwork
}

// UserNetwork is a prefix behind a tunnel router.
type UserNetwork struct {
	Prefix netip.Prefix
	Key    ed25519.PrivateKey // nil leaves its failure messages unsigned
}

// Router is a tunnel router. It makes no choices: it caches what its mappers
// say, and tells them of failures (APT 5).
type Router struct {
	node
	config    RouterConfig
	users     *bart.Table[UserNetwork]
	cache     bart.Table[*cached]
	byETR     map[netip.Addr]map[netip.Prefix]struct{}
	evicting  bool // entries are being expired early
	lastStamp int64
}

// NewRouter returns a tunnel router with an empty cache.
func NewRouter(c RouterConfig, w World) *Router {
	r := &Router{node: node{world: w}, byETR: map[netip.Addr]map[netip.Prefix]struct{}{}}
	r.Reconfigure(c)
	return r
}

// Reconfigure keeps as much of the cache as fits, unless the mappers change.
func (r *Router) Reconfigure(c RouterConfig) {
	if !slices.Equal(c.Mappers, r.config.Mappers) || !slices.Equal(c.Addresses, r.addresses) {
		for _, all := range everything {
			r.clear(all)
		}
	}
	r.config, r.addresses, r.users = c, c.Addresses, new(bart.Table[UserNetwork])
	for _, user := range c.Users {
		r.users.Insert(user.Prefix, user)
	}
	r.shrinkTo(c.CacheSize)
}

// Advance implements Machine.
func (r *Router) Advance(now time.Time) time.Time {
	r.now = now
	return r.timers.Run(now, timersPerTurn)
}

// Counters implements Machine.
func (r *Router) Counters() Counters {
	c := r.counters
	c.Entries = r.cache.Size()
	return c
}

// Receive implements Machine.
func (r *Router) Receive(now time.Time, from netip.Addr, by Side, icmp []byte) {
	r.now = now
	if !isMessage(from, icmp) {
		if e, ok := r.readError(from, by, icmp); ok {
			r.takeError(e)
		}
		return
	}
	switch m, ok := r.open(from, by, icmp); {
	case !ok:
	case m.Kind == LinkDown:
		r.takeLinkDown(from, m)
	case !slices.Contains(r.config.Mappers, from):
		r.refuse(NotMapper)
	case m.Kind == Unreachable, slices.Contains(r.addresses, m.ETR):
		r.refuse(Malformed)
	case m.Kind == Clear:
		r.clear(m.Prefix)
	default:
		r.store(m)
	}
}

// takeError leaves the cache alone: the mappers say what to use instead (APT 5.1.2).
func (r *Router) takeError(e tunnelError) {
	if slices.Contains(r.config.Anycast, e.etr) {
		if e.TooBig {
			r.translate(e)
		}
		return
	}
	switch prefix, ok := r.entryQuoted(e); {
	case !ok:
		r.refuse(Unrelated)
	case e.TooBig:
		r.translate(e)
	case r.maySay(remark{event: ETRFailed, addr: e.etr}):
		r.report(Message{Kind: Unreachable, Prefix: prefix, ETR: e.etr, Time: r.now.UnixNano()})
	}
}

// entryQuoted finds the entry by which the quoted packet was sent. RFC 792 asks
// for only 8 bytes of the inner header, and then any entry with that ETR will do.
func (r *Router) entryQuoted(e tunnelError) (netip.Prefix, bool) {
	if e.inner != nil {
		prefix, c, ok := r.cache.LookupPrefixLPM(netaddr.Host(e.inner.Dst()))
		return prefix, ok && c.etr == e.etr
	}
	for prefix := range r.byETR[e.etr] {
		return prefix, true
	}
	return netip.Prefix{}, false
}

// takeLinkDown passes on the word of an ETR that is in use for the prefix. Only
// the mappers have the key to check its signature (APT 5.1.3).
func (r *Router) takeLinkDown(from netip.Addr, m Message) {
	switch {
	case from != m.ETR || !r.mayUse(m.ETR, m.Prefix):
		r.refuse(Unrelated)
	case r.maySay(remark{Reported, m.Prefix, m.ETR}):
		r.report(m)
	}
}

// maxSearch entries are looked at for one failure message, which any host can
// send about the widest of prefixes.
const maxSearch = 64

// mayUse reports whether the cache sends some of a prefix to an ETR, or has too
// many entries there to tell.
func (r *Router) mayUse(etr netip.Addr, prefix netip.Prefix) bool {
	if len(r.byETR[etr]) == 0 {
		return false
	}
	searched := 0
	for c := range r.overlapping(prefix) {
		if searched++; c.etr == etr || searched > maxSearch {
			return true
		}
	}
	return false
}

// report tells every mapper, since anycast may take the next miss to any of them.
func (r *Router) report(m Message) {
	for _, mapper := range r.config.Mappers {
		r.send(mapper, m)
	}
	r.note(Reported, m.Prefix, m.ETR)
}

// Notice implements Machine: the border link to dst is down, and the workers have
// passed the packet to a mapper. The mappers hear too, for the packet shows them
// only one of this router's addresses, and no signature.
func (r *Router) Notice(now time.Time, sender, dst netip.Addr) {
	r.now = now
	user, ok := r.users.Lookup(dst)
	if !ok {
		return
	}
	if r.maySay(remark{event: LinkFailed, prefix: user.Prefix}) {
		for _, own := range r.addresses {
			m := r.linkDown(user, own)
			for _, mapper := range r.config.Mappers {
				r.send(mapper, m)
			}
		}
		r.note(LinkFailed, user.Prefix, netip.Addr{})
	}
	own := r.addressFor(sender)
	if sender.IsValid() && own.IsValid() && !slices.Contains(r.config.Mappers, sender) && r.maySay(remark{LinkFailed, user.Prefix, sender}) {
		r.send(sender, r.linkDown(user, own))
	}
}

// linkDown never gives one time twice, or a mapper would see a replay.
func (r *Router) linkDown(user UserNetwork, own netip.Addr) Message {
	stamp := r.now.UnixNano()
	if stamp <= r.lastStamp && r.lastStamp-stamp < int64(time.Second) { // a clock that was set back is followed
		stamp = r.lastStamp + 1
	}
	r.lastStamp = stamp
	m := Message{Kind: LinkDown, Prefix: user.Prefix, ETR: own, Time: stamp}
	if user.Key == nil {
		return m
	}
	return m.Signed(user.Key)
}
