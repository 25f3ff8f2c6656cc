package pipeline

import (
	"math"
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/stats"
	"cairn/internal/tap"
	"cairn/internal/xlat"
)

// nameless4 is the source of an error that has no IPv4 address (RFC 7600).
var nameless4 = netip.AddrFrom4([4]byte{192, 0, 0, 8})

// screen applies the rules to the packets that input has queued from a port of
// no tenant.
func (p *Pipeline) screen(untrusted bool) {
	l, ts, kept := &p.v6, p.tables.Tenants, uint(0)
	for i := range l.tail {
		pk, key := &l.packets[i], l.keys[i]
		if to := ts.Party(ila.Join(key.Hi, key.Lo)); !to.Virtual && !untrusted || pk.flags&originated != 0 || p.mayEnterDomain(pk, to) {
			l.packets[kept], l.keys[kept] = *pk, key
			kept++
		}
	}
	l.tail = kept
}

// screenUnwrapped is screen for an IPv6 packet out of a tunnel, which a tenant
// too may have sent. If it reports false, the packet is dropped.
func (p *Pipeline) screenUnwrapped(pk *packet) bool {
	ts := p.tables.Tenants
	to := ts.Party(p.bytes(pk).Dst())
	return !to.Virtual && !p.tables.Ports[pk.port].Untrusted && ts.ByPort[pk.port] == nil || p.mayEnterDomain(pk, to)
}

// mayEnterDomain judges a packet that is for a tenant or from an untrusted port.
// Between nodes packets are addressed to locators, so on either a tenant's source
// is forged.
func (p *Pipeline) mayEnterDomain(pk *packet, to fib.Party) bool {
	ts, ip := p.tables.Tenants, p.bytes(pk)
	from := ts.Party(ip.Src())
	if from.Virtual {
		p.drop(pk, stats.DropTenantSpoofed)
		return false
	}
	// Errors come from any router; deliver judges them by what they quote.
	if t := ts.Owner(to); t != nil && !admits(t, to, from) && xlat.Quoted(ip) == nil {
		p.drop(pk, stats.DropTenantDenied)
		return false
	}
	return true
}

// admits reports whether a rule lets a peer talk with one of a tenant's addresses.
func admits(t *fib.Tenant, own, peer fib.Party) bool {
	if _, id := ila.Split(own.Addr); ila.TypeOf(id) == ila.VirtualIPv4 {
		return t.IPv4For(peer).IsValid()
	}
	return t.Admits(peer)
}

// virtual brings a destination under a tenant's prefix into SIR form (ILA 4.2.4).
func (p *Pipeline) virtual(pk *packet, a *fib.Action) {
	ip := p.bytes(pk)
	readdress(ip, ip.Src(), p.tables.Tenants.All[a.Ref].SIRForm(ip.Dst()))
	p.note(pk, tap.TenantIn)
	p.lookup(pk)
}

// asSent undoes virtual, so that an error quotes what the sender knows.
func (p *Pipeline) asSent(ip header.IP) {
	if p.tables.Tenants != nil && ip.Is6() {
		readdress(ip, ip.Src(), p.tables.Tenants.SeenBy(ip.Dst(), ip.Src()))
	}
}

// deliver checks the sender (ILA 5.2.2 step 4) and hands a packet to a tenant
// system under its own address.
func (p *Pipeline) deliver(pk *packet, a *fib.Action) {
	ts, ip := p.tables.Tenants, p.bytes(pk)
	t, own, from := &ts.All[a.Ref], fib.Party{Addr: ip.Dst(), Virtual: true}, ts.Party(ip.Src())
	quoted, peer := xlat.Quoted(ip), from
	if quoted != nil {
		// An error must be about a packet that the system was allowed to send.
		peer = ts.Party(quoted.Dst())
		if ts.Party(quoted.Src()) != own || from.Virtual && from != peer && !t.Admits(from) {
			p.drop(pk, stats.DropTenantDenied)
			return
		}
	}
	switch {
	case !admits(t, own, peer):
		p.drop(pk, stats.DropTenantDenied)
	case a.RemoteAddr().Is4():
		p.deliver4(pk, a, t.IPv4For(from), t.IPv4For(peer))
	case p.mayLeave(pk, a) && p.leaveOverlay(pk, a):
		if quoted != nil {
			requote(ip, quoted, a.RemoteAddr(), ts.SeenBy(peer.Addr, a.RemoteAddr()))
		}
		readdress(ip, ip.Src(), a.RemoteAddr())
		p.note(pk, tap.TenantOut)
		p.spendHop(pk)
		p.emit(pk, a)
	}
}

// deliver4 translates a packet to IPv4 (RFC 7915 section 5). An error from a
// router that has no IPv4 address comes from the tenant's gateway (RFC 6791).
func (p *Pipeline) deliver4(pk *packet, a *fib.Action, from, peer netip.Addr) {
	ip := p.bytes(pk)
	t, reach := ip.Transport(), *a
	// A fragment, or a packet of at most 1280 bytes, may be cut up as IPv4.
	if reach.MTU = uint16(min(max(int(a.MTU)+headerGrowth, header.MinMTU6), math.MaxUint16)); t.Fragmented {
		reach.MTU = math.MaxUint16
	}
	if !p.mayLeave(pk, &reach) || !p.carryECN(pk) {
		return
	}
	if t.Fragmented && t.Proto == header.ProtoICMPv6 {
		p.gatherICMP(pk)
		return
	}
	to := xlat.Params{Src: from, Dst: a.RemoteAddr(), QuotedSrc: a.RemoteAddr(), QuotedDst: peer, MTU4: int(a.MTU), ID: uint16(p.ids.next())}
	if !from.IsValid() {
		if to.Src = p.tables.Ports[a.Port].Addr4; !to.Src.IsValid() {
			to.Src = nameless4
		}
	}
	if !p.changeFamily(pk, &to) {
		return
	}
	p.note(pk, tap.TenantOut)
	p.spendHop(pk)
	if pk.size <= a.MTU {
		p.emit(pk, a)
		return
	}
	p.fragment(pk, int(a.MTU), func(piece packet) { p.emit(&piece, a) })
}

// gatherICMP reassembles a fragmented ICMPv6 message, whose checksum changes by
// the length of the whole, if a frame can hold it.
func (p *Pipeline) gatherICMP(pk *packet) {
	ip := p.bytes(pk)
	if header.IPv6(ip).NextHeader() != header.ProtoFragment ||
		header.Fragment(ip[header.IPv6Size:]).Offset()+len(ip)-header.FragmentSize > p.capacity() {
		p.drop(pk, stats.DropUntranslatable)
		return
	}
	p.reassemble(pk, false)
}
