package ila

import "net/netip"

// Domain is what it takes to translate any identifier under one SIR prefix.
//
// A neutral adjustment is relative to the address that the sender used (section
// 5.4.1), which for a virtual or non-local identifier is not the SIR address.
// Locate and Restore return the difference as rest: what the transport checksum's
// sum loses in the step, given that it is right for the SIR address.
type Domain struct {
	SIR       uint64
	Checksum  Checksum
	Typed     bool
	Tenants   map[uint32]netip.Prefix // each VNID's /96
	NonLocals map[uint64]netip.Addr   // by identifier
}

// Locate returns the identifier to send behind a locator. It reports false if
// the domain does not know what the identifier stands for.
func (d *Domain) Locate(id, locator uint64) (wire uint64, rest uint16, ok bool) {
	origin, ok := d.origin(id)
	return d.Checksum.ToWire(id, Delta(origin, locator)), d.rest(origin, locator), ok
}

// Restore is the inverse of Locate.
func (d *Domain) Restore(wire, locator uint64) (id uint64, rest uint16, ok bool) {
	id = wire
	if d.Checksum == NeutralMap {
		id &^= CBit
	}
	nonLocal := d.Typed && TypeOf(id) == NonLocal
	if nonLocal {
		id &^= 0xffff
	}
	origin, ok := d.origin(id)
	if !nonLocal {
		id = d.Checksum.FromWire(wire, Delta(locator, origin))
	}
	if rest = d.rest(origin, locator); rest != 0 {
		rest = ^rest
	}
	return id, rest, ok
}

// origin returns the upper half that gives an identifier the sum of the address
// behind it. Only a non-local identifier's depends on its last 16 bits.
func (d *Domain) origin(id uint64) (uint64, bool) {
	if !d.Typed {
		return d.SIR, true
	}
	switch TypeOf(id) {
	case LocallyUnique:
		return d.SIR, true
	case VirtualIPv4:
		return 0, true
	case VirtualIPv6, VirtualGroup:
		addr := ToVirtual(id, d.Tenants[VNID(id)])
		hi, _ := Split(addr)
		return hi, addr.IsValid()
	case NonLocal:
		addr, ok := d.NonLocals[id]
		return uint64(Delta(uint64(Sum(Split(addr))), id)), ok
	}
	return 0, false
}

func (d *Domain) rest(origin, locator uint64) uint16 {
	if d.Checksum == AdjustTransport {
		return Delta(d.SIR, locator)
	}
	if origin == d.SIR {
		return 0
	}
	return Delta(d.SIR, origin)
}
