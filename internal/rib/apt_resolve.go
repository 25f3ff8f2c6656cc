package rib

import (
	"errors"
	"net/netip"
	"slices"

	"cairn/internal/fib"
)

// mapped resolves a mapping to the tunnels to its first ETR that has a route. On
// a mapper they lead on to those of the second, in the decision's spare action.
func (r *resolver) mapped() []fib.Action {
	var found [][]fib.Action
	for _, hop := range r.route.Hops {
		if tunnels := r.tunnelsTo(hop.Addr); len(tunnels) > 0 {
			if found = append(found, tunnels); len(found) == 2 || !r.apt.Mapper {
				break
			}
		}
	}
	d := r.decision
	r.freeSpare(d)
	if len(found) == 0 {
		return nil
	}
	if len(found) == 2 {
		d.spare = r.fib.Allocate(1)
		r.fib.Set(d.spare, fib.Action{})
		r.write(d.spare, found[1])
		for i := range found[0] {
			found[0][i].Ref = uint32(fib.NewPeer(d.spare, 0))
		}
	}
	return found[0]
}

func (r *RIB) freeSpare(d *decision) {
	if d.spare != 0 {
		r.write(d.spare, []fib.Action{{}})
		r.fib.Free(d.spare, 1)
		d.spare = 0
	}
}

func (r *resolver) tunnelsTo(etr netip.Addr) []fib.Action {
	var members []member
	for _, p := range r.transit(etr) {
		a := r.follow(r.decision, p)
		a.SetTunnel(r.apt.source(etr), etr)
		a.MTU = uint16(max(int(a.MTU)-a.Overhead(), 0))
		a.MaxMTU = a.MTU
		members = append(members, member{a, p.share})
	}
	return spread(working(members))
}

// transit returns the paths to an address in transit space. None leads into
// another tunnel or a user network.
func (r *resolver) transit(addr netip.Addr) []path {
	if !r.apt.source(addr).IsValid() {
		return nil
	}
	return slices.DeleteFunc(r.to(addr, 0, addr.BitLen(), addr), func(p path) bool {
		port := r.links[p.link].Port
		return p.kind != fib.Forward || port == NoPort || r.fib.Port(uint8(port)).User
	})
}

func (a *APT) source(to netip.Addr) netip.Addr {
	for _, own := range a.Addresses {
		if own.Is4() == to.Is4() {
			return own
		}
	}
	return netip.Addr{}
}

// touchUsers notes that some route has changed.
func (r *RIB) touchUsers() {
	if r.apt != nil {
		r.apt.recheck = true
	}
}

// checkBorderLinks tells the workers which user networks are cut off. One is not
// while any part of it has a route by a user port, so that a packet to an unused
// part cannot pass for a failure (section 5.1.3).
func (r *RIB) checkBorderLinks() (err error) {
	if r.apt == nil || !r.apt.recheck {
		return nil
	}
	r.apt.recheck = false
	for _, user := range r.apt.Users {
		state := fib.UserDown
		if r.reachesUser(user) {
			state = fib.UserUp
		}
		if r.fib.Users.Get(user) != state {
			err = errors.Join(err, r.fib.Users.Put(user, state))
		}
	}
	return err
}

func (r *RIB) reachesUser(user netip.Prefix) bool {
	for prefix, index := range r.fib.Routes.From(user) {
		if !user.Contains(prefix.Addr()) {
			break
		}
		if r.leadsToUser(index) {
			return true
		}
	}
	for prefix, index := range r.fib.Routes.Covering(user.Addr()) {
		if prefix.Bits() <= user.Bits() {
			return r.leadsToUser(index)
		}
	}
	return false
}

func (r *RIB) leadsToUser(index uint32) bool {
	a := r.fib.Action(index)
	if a.Kind == fib.Group {
		a = r.fib.Action(a.Ref)
	}
	return a.OnLink() && r.fib.Port(a.Port).User
}

// UserUp reports whether the border link to one of APT.Users worked at the last
// Commit.
func (r *RIB) UserUp(user netip.Prefix) bool {
	return r.apt != nil && r.fib.Users.Get(user) == fib.UserUp
}
