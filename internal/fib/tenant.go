package fib

import (
	"net/netip"
	"slices"

	"cairn/internal/ila"
	"cairn/lpm"
)

// Tenant is a virtual network (ILA 5.3) and the rules that join it to others.
type Tenant struct {
	VNID       uint32
	Domain     uint32 // as in IdentifierKey
	SIR        uint64
	IPv4, IPv6 netip.Prefix
	// Links has an action for each of its ports, with no destination MAC address.
	Links []Action
	// Systems gives the port of each identifier that lives on this node.
	Systems           map[uint64]uint8
	Allow             []uint32
	Outside, Services []netip.Prefix
	// Aliases gives the peer behind an IPv4 address.
	Aliases map[netip.Addr]netip.Addr

	aliasOf map[netip.Addr]netip.Addr
}

// Party is an address as rules see it. One of a virtual network is in SIR form.
type Party struct {
	Addr    netip.Addr
	Virtual bool
}

// Tenants is an immutable set of virtual networks. An action's Ref is an index
// into All. A node with none has a nil set.
type Tenants struct {
	All    []Tenant
	ByPort [MaxPorts]*Tenant

	sirs     []uint64
	byVNID   map[lpm.Addr6]*Tenant
	byPrefix map[lpm.Addr6]*Tenant
}

// NewTenants indexes virtual networks, and keeps the slice.
func NewTenants(all []Tenant) *Tenants {
	if len(all) == 0 {
		return nil
	}
	ts := &Tenants{All: all, byVNID: map[lpm.Addr6]*Tenant{}, byPrefix: map[lpm.Addr6]*Tenant{}}
	for i := range all {
		t := &all[i]
		if !slices.Contains(ts.sirs, t.SIR) {
			ts.sirs = append(ts.sirs, t.SIR)
		}
		ts.byVNID[lpm.Addr6{Hi: t.SIR, Lo: uint64(t.VNID)}] = t
		if t.IPv6.IsValid() {
			ts.byPrefix[upper96(t.IPv6.Addr())] = t
		}
		for _, link := range t.Links {
			ts.ByPort[link.Port] = t
		}
	}
	for i := range all {
		t := &all[i]
		t.aliasOf = make(map[netip.Addr]netip.Addr, len(t.Aliases))
		for alias, peer := range t.Aliases {
			t.Aliases[alias] = ts.Party(peer).Addr
			t.aliasOf[t.Aliases[alias]] = alias
		}
	}
	return ts
}

func upper96(addr netip.Addr) lpm.Addr6 {
	hi, lo := ila.Split(addr)
	return lpm.Addr6{Hi: hi, Lo: lo >> 32}
}

// Find returns a virtual network of the domain with this SIR prefix, or nil.
func (ts *Tenants) Find(sir uint64, vnid uint32) *Tenant {
	if ts == nil {
		return nil
	}
	return ts.byVNID[lpm.Addr6{Hi: sir, Lo: uint64(vnid)}]
}

// Party recognises a tenant's IPv6 address, under its own prefix or in SIR form.
func (ts *Tenants) Party(addr netip.Addr) Party {
	if hi, id := ila.Split(addr); slices.Contains(ts.sirs, hi) {
		return Party{addr, ila.TypeOf(id).Virtual()}
	}
	if t := ts.byPrefix[upper96(addr)]; t != nil {
		return Party{t.SIRForm(addr), true}
	}
	return Party{Addr: addr}
}

// Claim reports whether an identifier is one of a virtual network. It keeps its type
// and VNID behind any locator, so no rule about outside addresses may cover it.
func (ts *Tenants) Claim(id uint64) bool {
	if ila.TypeOf(id).Virtual() {
		for _, sir := range ts.sirs {
			if ts.Find(sir, ila.VNID(id)) != nil {
				return true
			}
		}
	}
	return false
}

// Owner returns the virtual network of a party, or nil if none here is.
func (ts *Tenants) Owner(p Party) *Tenant {
	if !p.Virtual {
		return nil
	}
	sir, id := ila.Split(p.Addr)
	return ts.Find(sir, ila.VNID(id))
}

// SeenBy returns the address by which a peer knows the holder of a SIR address.
// Only an IPv6 tenant's differs, and for its services not even that.
func (ts *Tenants) SeenBy(addr, peer netip.Addr) netip.Addr {
	sir, id := ila.Split(addr)
	if kind := ila.TypeOf(id); kind != ila.VirtualIPv6 && kind != ila.VirtualGroup {
		return addr
	}
	t := ts.Find(sir, ila.VNID(id))
	if t == nil || !t.IPv6.IsValid() || t.Serves(ts.Party(peer)) {
		return addr
	}
	return ila.ToVirtual(id, t.IPv6)
}

// SIRForm returns the SIR address for one of the tenant's own addresses. It is
// invalid for a group that no identifier can hold.
func (t *Tenant) SIRForm(addr netip.Addr) netip.Addr {
	if id, ok := ila.FromVirtual(t.VNID, addr); ok {
		return ila.Join(t.SIR, id)
	}
	return netip.Addr{}
}

// Block returns the SIR addresses of one type that are the tenant's.
func (t *Tenant) Block(kind ila.Type) netip.Prefix {
	return netip.PrefixFrom(ila.Join(t.SIR, ila.MakeVirtual(kind, t.VNID, 0)), 96)
}

// Hosts reports whether addr is one of the tenant's systems on a port.
func (t *Tenant) Hosts(addr netip.Addr, port uint8) bool {
	if !t.IPv4.Contains(addr) && !t.IPv6.Contains(addr) {
		return false
	}
	id, _ := ila.FromVirtual(t.VNID, addr)
	home, ok := t.Systems[id]
	return ok && home == port
}

// Admits reports whether the tenant's IPv6 systems may talk with a peer. No
// prefix, however short, opens the way into a virtual network.
func (t *Tenant) Admits(peer Party) bool {
	if !peer.Virtual {
		return within(t.Outside, peer.Addr) || within(t.Services, peer.Addr)
	}
	sir, id := ila.Split(peer.Addr)
	return sir == t.SIR && (ila.VNID(id) == t.VNID || slices.Contains(t.Allow, ila.VNID(id)))
}

// Serves reports whether a peer sees the tenant in SIR form (appendix A.7).
func (t *Tenant) Serves(peer Party) bool { return !peer.Virtual && within(t.Services, peer.Addr) }

// PeerAt returns whom the tenant's IPv4 systems reach at an address, if anyone.
func (t *Tenant) PeerAt(addr netip.Addr) netip.Addr {
	if peer, ok := t.Aliases[addr]; ok || !t.IPv4.Contains(addr) {
		return peer
	}
	return t.SIRForm(addr)
}

// IPv4For is the inverse of PeerAt.
func (t *Tenant) IPv4For(peer Party) netip.Addr {
	sir, id := ila.Split(peer.Addr)
	if sir != t.SIR || id != ila.MakeVirtual(ila.VirtualIPv4, t.VNID, uint32(id)) {
		return t.aliasOf[peer.Addr]
	}
	if addr := ila.ToVirtual(id, t.IPv6); t.IPv4.Contains(addr) {
		return addr
	}
	return netip.Addr{}
}

func within(prefixes []netip.Prefix, addr netip.Addr) bool {
	for i := range prefixes {
		if prefixes[i].Contains(addr) {
			return true
		}
	}
	return false
}

// SetTenants replaces the virtual networks.
func (w *Writer) SetTenants(ts *Tenants) { w.tenants = ts }
