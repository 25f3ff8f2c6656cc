package pipeline

import (
	"net/netip"

	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/lpm"
	"cairn/ringbuf"
)

func (p *Pipeline) inspectFrame(port uint8, frame ringbuf.Desc, f flags) {
	pk := packetIn(frame, port)
	pk.flags = f
	if pk.size == 0 {
		p.drop(&pk, stats.DropMalformed)
		return
	}
	ethernet := p.mem.window(uint32(frame.Addr))
	switch etherType := be.Uint16(ethernet[12:]); {
	case etherType != header.EtherTypeIPv4 && etherType != header.EtherTypeIPv6:
		p.drop(&pk, stats.DropNotIP)
	case p.bytes(&pk).Is6() != (etherType == header.EtherTypeIPv6):
		p.drop(&pk, stats.DropMalformed)
	case int(pk.size) == p.capacity() && header.Cut(p.bytes(&pk)) == nil:
		p.refuseCut(&pk)
	default:
		p.inspect(&pk)
	}
}

// refuseCut drops a packet that was longer than a frame, and that the XDP
// program has cut short so that its sender can be told.
func (p *Pipeline) refuseCut(pk *packet) {
	switch ip := p.bytes(pk); {
	case !ip.ShowsHeader():
		p.drop(pk, stats.DropMalformed)
	case !routable(ip.Src()) || !routable(ip.Dst()):
		p.drop(pk, stats.DropTooBig)
	case ip.Is6() || p.isEAF(ip) || header.IPv4(ip).HeaderValid() && !mayFragment(ip):
		p.refuse(pk, stats.DropTooBig, uint32(p.capacity()))
	default:
		p.drop(pk, stats.DropTooBig)
	}
}

// inspect makes every check on an IP header, in the order of RFC 1812 section
// 5.2, and passes a sound packet on to the lookup.
func (p *Pipeline) inspect(pk *packet) {
	ip := header.Cut(p.bytes(pk))
	if ip == nil || isJumbogram(ip) {
		p.drop(pk, stats.DropMalformed)
		return
	}
	pk.size = uint16(len(ip))
	if p.isEAF(ip) {
		if !p.inspectEAF(pk, header.IPv4(ip)) {
			return
		}
	} else if !ip.Is6() && !header.IPv4(ip).HeaderValid() {
		p.drop(pk, stats.DropHeaderChecksum)
		return
	}
	if ip.TTL() <= 1 && pk.flags&originated == 0 {
		pk.flags |= expiring
	}
	switch {
	case !p.addressesSound(pk, ip), !ip.Is6() && !p.optionsSound(pk, header.IPv4(ip)):
	case pk.flags&tunnelled == 0:
		p.restoreQuote(pk)
		p.lookup(pk)
	case p.tables.Tenants == nil || !ip.Is6() || p.screenUnwrapped(pk):
		p.lookup(pk)
	}
}

func isJumbogram(ip header.IP) bool {
	return ip.Is6() && len(ip) == header.IPv6Size && header.IPv6(ip).NextHeader() == header.ProtoHopByHop
}

func (p *Pipeline) addressesSound(pk *packet, ip header.IP) bool {
	switch src := ip.Src(); {
	case !routable(ip.Dst()) && !p.isTenantGroup(ip.Dst()):
		p.drop(pk, stats.DropBadDestination)
	case routable(src):
		return true
	case src.IsUnspecified() && pk.flags&(tunnelled|originated) != 0 && ip.IsICMPError(ip.Transport()):
		pk.flags |= anonymous
		return true
	case ip.Is6() && !src.Is4In6() && src.IsLinkLocalUnicast() && pk.flags&(tunnelled|originated) == 0:
		p.refuseBeyondScope(pk)
	default:
		p.drop(pk, stats.DropBadSource)
	}
	return false
}

// routable reports whether an address may cross a router (RFC 1812 section
// 5.3.7, RFC 3927 section 7, RFC 4291 section 2.5).
func routable(addr netip.Addr) bool {
	if addr.Is4() {
		if first := addr.As4()[0]; first == 0 || first >= 224 {
			return false
		}
	}
	return addr.IsGlobalUnicast() && !addr.Is4In6()
}

// optionsSound refuses source routes (RFC 7126) and impossible lengths. Other
// options travel on unchanged.
func (p *Pipeline) optionsSound(pk *packet, ip header.IPv4) bool {
	for options := ip.Options(); ; {
		option, rest, ok := header.NextOption(options)
		switch {
		case !ok:
			p.refuse(pk, stats.DropMalformed, uint32(ip.HeaderLength()-len(options))<<24)
			return false
		case option == nil:
			return true
		case option[0] == header.OptionLooseRoute || option[0] == header.OptionStrictRoute:
			p.refuse(pk, stats.DropSourceRoute, 0)
			return false
		}
		options = rest
	}
}

// lookup queues a packet for the lookup of its destination.
func (p *Pipeline) lookup(pk *packet) {
	if pk.flags&traced != 0 && p.tables.APT == nil && (p.entering == nil || pk.passes > 0) {
		p.noteLookup(pk)
	}
	pk.passes++
	var queued bool
	switch ip := p.bytes(pk); {
	case pk.passes > maxPasses:
	case ip.Is6():
		hi, lo := header.IPv6(ip).Dst()
		queued = p.v6.push(pk, lpm.Addr6{Hi: hi, Lo: lo})
	case p.isEAF(ip):
		queued = p.transit.push(pk, header.IPv4(ip).ETR())
	default:
		queued = p.v4.push(pk, header.IPv4(ip).Dst())
	}
	if !queued {
		p.drop(pk, stats.DropLoop)
	}
}
