package control

import (
	"net/netip"

	"cairn/internal/api"
	"cairn/internal/fib"
	"cairn/internal/ila"
)

func substitutePath(p *api.Path, a *fib.Action, _ netip.Addr) netip.Addr {
	p.Transform, p.Destination, p.Via = "substitute", a.RemoteAddr(), a.RemoteAddr().String()
	return p.Destination
}

func relocatePath(p *api.Path, a *fib.Action, dst netip.Addr) netip.Addr {
	from, iid := ila.Split(dst)
	iid, _ = a.Checksum.Move(iid, from, a.Prefix())
	p.Transform, p.Via = "translate", netip.PrefixFrom(a.RemoteAddr(), 64).String()
	p.Destination, p.Checksum = ila.Join(a.Prefix(), iid), a.Checksum.String()
	return rerouted(p, a)
}

func reassignPath(p *api.Path, a *fib.Action, dst netip.Addr) netip.Addr {
	relocatePath(p, a, dst)
	p.Transform, p.Via = "restore", p.Destination.String()
	return p.Destination
}

// asApplied gives a Translate or Restore, in Remote, the whole address that the
// workers make of dst.
func (d *daemon) asApplied(a fib.Action, dst netip.Addr) fib.Action {
	table := d.rib.Tables().Load().ILA
	prefix, id := ila.Split(dst)
	switch {
	case table == nil:
	case a.Kind == fib.Translate && table.SpaceOf(prefix) != nil:
		s := table.SpaceOf(prefix)
		locator := a.Prefix() + s.Offset
		id, _, _ = s.Locate(id, locator)
		a.Remote = ila.Join(locator, id).As16()
	case a.Kind == fib.Restore:
		id, _, _ = table.Spaces[a.Ref].Restore(id, prefix)
		a.Remote = ila.Join(a.Prefix(), id).As16()
	}
	return a
}

// twinOf returns the address under a domain's own SIR prefix that decides for
// one under an alias, and any other address as it is.
func (d *daemon) twinOf(addr netip.Addr) netip.Addr {
	tables := d.rib.Tables().Load()
	if a := &tables.Actions[tables.Lookup(addr)]; a.Kind == fib.Alias {
		_, id := ila.Split(addr)
		return ila.Join(tables.ILA.Spaces[a.Ref].Primary, id)
	}
	return addr
}
