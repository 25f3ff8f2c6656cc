package apt

import (
	"iter"
	"net/netip"
	"slices"

	"cairn/internal/timer"
)

var everything = [...]netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}

// cached is an entry of a tunnel router's cache. No two overlap, so none hides
// another, and any can go without exposing a shorter one.
type cached struct {
	prefix netip.Prefix
	etr    netip.Addr // invalid if negative
	expiry timer.Timer
}

// Lookup returns the cache's entry for an address. A negative one has no ETR.
func (r *Router) Lookup(dst netip.Addr) (prefix netip.Prefix, etr netip.Addr, ok bool) {
	c, ok := r.cache.Lookup(dst)
	if !ok {
		return prefix, etr, false
	}
	return c.prefix, c.etr, true
}

func (r *Router) store(m Message) {
	if c, ok := r.cache.Get(m.Prefix); ok && c.etr == m.ETR {
		r.timers.Set(&c.expiry, r.now.Add(m.TTL))
		return
	}
	r.clear(m.Prefix)
	r.shrinkTo(r.config.CacheSize - 1)
	var etrs []netip.Addr
	if m.Kind == Entry {
		etrs = []netip.Addr{m.ETR}
	}
	if !r.install(m.Prefix, etrs) {
		return
	}
	c := &cached{prefix: m.Prefix, etr: m.ETR}
	c.expiry.Fire = func() {
		if r.evicting {
			r.remove(c, Evicted)
		} else {
			r.remove(c, Expired)
		}
	}
	r.timers.Set(&c.expiry, r.now.Add(m.TTL))
	r.cache.Insert(c.prefix, c)
	if r.byETR[c.etr] == nil {
		r.byETR[c.etr] = map[netip.Prefix]struct{}{}
	}
	r.byETR[c.etr][c.prefix] = struct{}{}
	r.note(Cached, c.prefix, c.etr)
}

// shrinkTo evicts the entries that would expire first. Workers keep no record of
// use, which would cost a write for each packet; a popular entry is soon back.
func (r *Router) shrinkTo(size int) {
	r.evicting = true
	r.timers.Run(r.now.Add(2*maxTTL), r.cache.Size()-size)
	r.evicting = false
}

func (r *Router) clear(prefix netip.Prefix) {
	for _, c := range slices.Collect(r.overlapping(prefix)) {
		r.remove(c, Cleared)
	}
}

func (r *Router) overlapping(prefix netip.Prefix) iter.Seq[*cached] {
	return func(yield func(*cached) bool) {
		if c, ok := r.cache.LookupPrefix(prefix); ok {
			yield(c)
			return
		}
		for _, c := range r.cache.Subnets(prefix) {
			if !yield(c) {
				return
			}
		}
	}
}

func (r *Router) remove(c *cached, why Event) {
	r.timers.Stop(&c.expiry)
	r.cache.Delete(c.prefix)
	if delete(r.byETR[c.etr], c.prefix); len(r.byETR[c.etr]) == 0 {
		delete(r.byETR, c.etr)
	}
	r.world.Uninstall(c.prefix)
	r.note(why, c.prefix, c.etr)
}
