package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// Identifiers share their Translate with all others at the locator, and its Delta
// suits only an address under the domain's own SIR prefix. The rest are looked up
// here, one at a time, so that no run takes them.

// identify looks up the identifier in a SIR address.
func (p *Pipeline) identify(pk *packet, a *fib.Action) {
	_, id := header.IPv6(p.bytes(pk)).Dst()
	key := fib.IdentifierKey(a.Ref, id)
	if a.Flags&fib.Indirect == 0 {
		p.lookupExact(pk, key)
		return
	}
	p.follow(pk, p.tables.ILA.Spaces[a.Ref], p.member(pk, p.tables.Exact.Lookup(key)), id)
}

// alias treats an address under a further SIR prefix as its twin under the
// domain's own, and leaves it the prefix that it came with.
func (p *Pipeline) alias(pk *packet, a *fib.Action) {
	s := p.tables.ILA.Spaces[a.Ref]
	_, id := header.IPv6(p.bytes(pk)).Dst()
	twin := ila.Join(s.Primary, id)
	if a = p.actionFor(pk, twin); a.Kind != fib.Connected {
		p.follow(pk, s, a, id)
		return
	}
	p.askForNeighbor(pk, a.Port, twin)
	p.holdPacket(pk)
}

// follow applies the action that was found for an identifier.
func (p *Pipeline) follow(pk *packet, s *fib.Space, a *fib.Action, id uint64) {
	switch a.Kind {
	case fib.Translate:
		locator := a.Prefix() + s.Offset
		if wire, rest, ok := s.Locate(id, locator); ok && (s.Offset == 0 || a.Prefix()&s.Mask == 0) {
			p.sendToLocator(pk, a, rewrite{locator, wire, rest})
			return
		}
	case fib.Forward, fib.Local, fib.Reject:
		p.apply(pk, a)
		return
	}
	p.refuse(pk, stats.DropNoIdentifier, 0)
}

// substitute exchanges a non-local address for its SIR address, or back (ILA 5.5).
func (p *Pipeline) substitute(pk *packet, a *fib.Action) {
	rewrite{a.Prefix(), be.Uint64(a.Remote[8:]), a.Delta}.applyTo(p.bytes(pk))
	p.note(pk, tap.Substitute)
	p.lookup(pk)
}

// moveDevice changes the upper half of a device's address (ILA 5.6.2).
func moveDevice(ip header.IP, mode ila.Checksum, prefix uint64) rewrite {
	from, iid := header.IPv6(ip).Dst()
	iid, rest := mode.Move(iid, from, prefix)
	return rewrite{prefix, iid, rest}
}

// relocate replaces a device's /64 with a locator and index.
func (p *Pipeline) relocate(pk *packet, a *fib.Action) {
	p.sendToLocator(pk, a, moveDevice(p.bytes(pk), a.Checksum, a.Prefix()))
}

// reassign replaces this node's locator and index with the device's /64.
func (p *Pipeline) reassign(pk *packet, a *fib.Action) {
	to := moveDevice(p.bytes(pk), a.Checksum, a.Prefix())
	p.arrive(pk, to, p.actionFor(pk, to.addr()).Kind == fib.Relocate)
}
