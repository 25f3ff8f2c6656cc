package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/stats"
	"cairn/internal/tap"
	"cairn/internal/xlat"
)

// Tenants' addresses overlap, so no table is asked about one. A packet is
// brought into SIR form as it enters, takes the usual steps of ILA, and is
// brought back by a Deliver action. Rules are applied at both ends.

// enter takes over the packets that input has queued from a tenant's port.
func (p *Pipeline) enter(t *fib.Tenant) {
	var batch [Batch]packet
	n := copy(batch[:], p.v4.packets[:p.v4.tail])
	n += copy(batch[n:], p.v6.packets[:p.v6.tail])
	p.v4.reset()
	p.v6.reset()
	for i := range batch[:n] {
		pk := &batch[i]
		ip, own := p.bytes(pk), &p.tables.Ports[pk.port]
		switch dst := ip.Dst(); {
		case !t.Hosts(ip.Src(), pk.port):
			p.drop(pk, stats.DropTenantSpoofed)
		case dst == own.Addr4 || dst == own.Addr6:
			p.answerPing(pk)
		case !ip.Is6():
			p.enter4(pk, t)
		case dst.IsMulticast():
			p.enterGroup(pk, t)
		default:
			p.enter6(pk, t)
		}
	}
}

// enter6 leaves the source as it is, except towards a service (appendix A.7).
func (p *Pipeline) enter6(pk *packet, t *fib.Tenant) {
	ip := p.bytes(pk)
	src, dst, quoted := ip.Src(), ip.Dst(), xlat.Quoted(ip)
	peer := p.tables.Tenants.Party(dst)
	// Only an IPv4 tenant is known by its SIR address (appendix A.13.3).
	_, id := ila.Split(dst)
	if !t.Admits(peer) || peer.Virtual && peer.Addr == dst && ila.TypeOf(id) != ila.VirtualIPv4 || !peer.Virtual && p.tables.Tenants.Claim(id) {
		p.refuse(pk, stats.DropTenantDenied, 0)
		return
	}
	if !p.mayEnter(pk, peer.Addr, 0) {
		return
	}
	if t.Serves(peer) {
		if quoted != nil && quoted.Dst() == src {
			requote(ip, quoted, quoted.Src(), t.SIRForm(src))
		}
		src = t.SIRForm(src)
	}
	readdress(ip, src, peer.Addr)
	p.note(pk, tap.TenantIn)
	p.lookup(pk)
}

// headerGrowth is what translation from IPv4 adds to a packet without options.
const headerGrowth = header.IPv6Size - header.IPv4Size

// enter4 translates a packet to IPv6 (RFC 7915 section 4).
func (p *Pipeline) enter4(pk *packet, t *fib.Tenant) {
	ip := p.bytes(pk)
	to := xlat.Params{Src: t.SIRForm(ip.Src()), Dst: t.PeerAt(ip.Dst())}
	if !to.Dst.IsValid() {
		p.refuse(pk, stats.DropTenantDenied, 0)
		return
	}
	if !p.mayEnter(pk, to.Dst, header.IPv6Size-header.IPv4(ip).HeaderLength()) {
		return
	}
	divisible := mayFragment(ip)
	if quoted := xlat.Quoted(ip); quoted != nil {
		to.QuotedSrc, to.QuotedDst, divisible = t.PeerAt(quoted.Src()), t.PeerAt(quoted.Dst()), false
	} else {
		to.MTU6 = header.MinMTU6
	}
	if !p.changeFamily(pk, &to) {
		return
	}
	p.note(pk, tap.TenantIn)
	// Its sender would not understand "too big" (RFC 7915 section 4.1).
	if divisible && pk.size > header.MinMTU6 {
		p.fragment(pk, header.MinMTU6, func(piece packet) { p.lookup(&piece) })
	} else {
		p.lookup(pk)
	}
}

// mayEnter makes the checks that most often end in an error while the packet
// can still be quoted exactly. It is about to grow by so many bytes.
func (p *Pipeline) mayEnter(pk *packet, dst netip.Addr, growth int) bool {
	if pk.flags&expiring != 0 {
		p.refuse(pk, stats.DropTTL, 0)
		return false
	}
	if size := int(pk.size) + growth; size > header.MinMTU6 && !mayFragment(p.bytes(pk)) {
		if a := p.actionFor(pk, dst); a.Kind == fib.Translate && a.MTU != 0 && size > int(a.MTU) {
			p.refuse(pk, stats.DropTooBig, uint32(int(a.MTU)-max(growth, 0)))
			return false
		}
	}
	return true
}

// changeFamily translates a packet in its frame, or else drops it.
func (p *Pipeline) changeFamily(pk *packet, to *xlat.Params) bool {
	room := p.headroom(pk)
	from := pk.at - uint32(room)
	frame := p.mem.slice(from, room+int(pk.size))
	var start, end int
	var reason xlat.Reason
	if to.Dst.Is4() {
		start, end, reason = xlat.To4(frame, room, to)
	} else {
		start, end, reason = xlat.To6(frame, room, to)
	}
	if reason != xlat.OK {
		p.drop(pk, stats.DropUntranslatable)
		return false
	}
	pk.at, pk.size = from+uint32(start), uint16(end-start)
	return true
}

// readdress gives an IPv6 packet, or the quote of one, new addresses and keeps
// its transport checksum valid.
func readdress(ip header.IP, src, dst netip.Addr) {
	addresses := ip.Addresses()
	summed := addresses
	if header.IPv6(ip).HasSegmentsLeft() {
		summed = addresses[:16]
	}
	before := header.Sum(summed, 0)
	hi, lo := ila.Split(src)
	be.PutUint64(addresses, hi)
	be.PutUint64(addresses[8:], lo)
	header.IPv6(ip).SetDst(ila.Split(dst))
	if after := header.Sum(summed, 0); after != before {
		ip.AdjustChecksum(ip.Transport(), header.Add(before, ^after))
	}
}

// requote is readdress for the packet that an error quotes.
func requote(ip, quoted header.IP, src, dst netip.Addr) {
	before := header.Sum(quoted, 0)
	readdress(quoted, src, dst)
	ip.AdjustChecksum(ip.Transport(), header.Add(before, ^header.Sum(quoted, 0)))
}
