package rib

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/header"
)

// EAF says how this node takes part in ETR Address Forwarding. The zero value
// turns that off.
//
// A mapping is a Route of kind fib.EAF whose hops are ETRs. With the flag
// fib.IPinIP its packets are tunnelled instead.
type EAF struct {
	ETR        netip.Addr // invalid unless the node is one
	MinCoreMTU int
	Accepts    [fib.MaxPorts]bool       // the ports that may bring EAF packets
	MarkedOnly bool                     // but no IP in IP for the ETR
	Sources    [fib.MaxPorts]netip.Addr // of the tunnel packets that leave by each port
}

// SetEAF replaces the settings.
func (r *RIB) SetEAF(e EAF) {
	if e == r.eaf {
		return
	}
	r.eaf = e
	r.touchAll()
	if e == (EAF{}) {
		r.fib.SetEAF(nil)
		return
	}
	core := &fib.Core{MarkedOnly: e.MarkedOnly}
	if e.ETR.IsValid() {
		core.ETR = binary.BigEndian.Uint32(e.ETR.AsSlice())
	}
	for port, accepts := range e.Accepts {
		if accepts {
			core.Ports |= 1 << port
		}
	}
	r.fib.SetEAF(core)
}

// toETR returns the paths to an ETR that lead straight to a neighbour. There are
// none to this node itself, so its own mappings give way to its routes.
func (r *resolver) toETR(hop Hop) []path {
	if r.eaf == (EAF{}) || !hop.Addr.Is4() || hop.Addr.As4()[3]%4 != 0 || hop.Addr == r.eaf.ETR {
		return nil
	}
	return divide(hop, slices.DeleteFunc(r.to(hop.Addr, 0, 32, hop.Addr), func(p path) bool {
		return p.kind != fib.Forward || r.links[p.link].Port == NoPort
	}))
}

// ingresses returns an ITR's action for each path to an ETR.
func (r *resolver) ingresses(hop Hop) (members []member) {
	coreMTU := uint16(r.eaf.MinCoreMTU)
	for _, p := range r.toETR(hop) {
		a := r.follow(r.decision, p)
		a.Remote = hop.Addr.As16()
		switch source := r.eaf.Sources[a.Port]; {
		case r.route.Flags&fib.IPinIP == 0:
			a.Kind, a.Ref, a.MaxMTU = fib.EAF, header.EAFMark(binary.BigEndian.Uint32(a.Remote[12:])), coreMTU
		case source.IsValid():
			// The core's errors about a tunnel packet never reach the sender, so
			// none is longer than every path is bound to carry (section 11.1).
			a.Flags |= fib.ToETR
			a.SetTunnel(source, hop.Addr)
			a.MTU = max(min(a.MTU, coreMTU), header.IPv4Size) - header.IPv4Size
		default:
			continue
		}
		members = append(members, member{a, p.share})
	}
	return members
}
