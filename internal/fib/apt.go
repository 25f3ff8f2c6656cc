package fib

import (
	"net/netip"

	"cairn/internal/ila"
	"cairn/lpm"
)

// DivertedDSCP marks the outer header of a packet that an ETR could not deliver
// and has sent to its mapper. No ETR does that to a packet twice. The code point
// is from the pool for local use (RFC 2474 section 6).
const DivertedDSCP = 0b000111

// The values of APT.Users.
const (
	UserUp   uint32 = 1 + iota
	UserDown        // its border link has failed
)

// APT is what workers know of draft-jen-apt-00. It is immutable.
type APT struct {
	*APTNode
	// Mappings gives the index of a Tunnel, a Group of them, a Native, or a Reject
	// if no ETR has a route.
	Mappings View
	Users    View // the user networks behind a tunnel router
}

// APTNode is the part of APT that comes from the configuration.
type APTNode struct {
	Mapper bool
	Ends   []netip.Addr // where tunnels from any sender in transit space end
	// Mappers are a tunnel router's actions for a miss: the first prefers an outer
	// header of IPv4, the second of IPv6.
	Mappers [2]uint32
}

// View is a published version of some Routes.
type View struct {
	IPv4 *lpm.View4
	IPv6 *lpm.View6
}

// Lookup returns the value of the longest prefix that holds addr, or zero.
func (v View) Lookup(addr netip.Addr) uint32 {
	hi, lo := ila.Split(addr)
	if addr.Is4() {
		return v.IPv4.Lookup(uint32(lo))
	}
	return v.IPv6.Lookup(lpm.Addr6{Hi: hi, Lo: lo})
}

// Alternative returns the index of the action for the ETR that ranks after the
// one of a mapper's Tunnel, or zero.
func (a *Action) Alternative() uint32 { return Peer(a.Ref).Record() }

// OnLink reports whether an action sends a packet out of Port as it is.
func (a *Action) OnLink() bool { return a.Kind == Forward || a.Kind == Connected }

// SetAPT replaces the node's settings. The first call makes Mappings and Users.
func (w *Writer) SetAPT(node APTNode) {
	if w.apt == nil {
		w.Mappings, w.Users = NewRoutes(), NewRoutes()
	}
	w.apt = &APT{APTNode: &node}
}

// Port returns a port as it will be published.
func (w *Writer) Port(number uint8) *Port { return &w.ports[number] }

// commitAPT returns the same pointer as before if nothing has changed.
func (w *Writer) commitAPT() *APT {
	if w.apt != nil {
		if next := (APT{w.apt.APTNode, w.Mappings.commit(), w.Users.commit()}); next != *w.apt {
			w.apt = new(next)
		}
	}
	return w.apt
}

func (r Routes) commit() View { return View{r.v4.Commit(), r.v6.Commit()} }

func (r Routes) reclaim() {
	r.v4.Reclaim()
	r.v6.Reclaim()
}
