package pipeline

import (
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// fragment cuts a packet into pieces of at most mtu bytes and passes them to
// send in order. An IPv6 packet must be one made here, with no extension
// header, since routers do not fragment IPv6.
func (p *Pipeline) fragment(pk *packet, mtu int, send func(piece packet)) {
	whole := p.bytes(pk)
	headerSize, payloadAt, id := header.IPv6Size+header.FragmentSize, header.IPv6Size, p.ids.next()
	if !whole.Is6() {
		headerSize = header.IPv4(whole).HeaderLength()
		payloadAt = headerSize
	}
	payload, step := whole[payloadAt:], (mtu-headerSize)&^7
	switch {
	case step <= 0 || (!whole.Is6() && fragmentOffset(header.IPv4(whole))+len(whole) > 0xffff):
		p.drop(pk, stats.DropTooBig)
		return
	case p.UMEM.Available() <= len(payload)/step:
		p.drop(pk, stats.DropNoFrame)
		return
	}
	p.note(pk, tap.Fragment)
	for offset := 0; offset < len(payload); offset += step {
		part := payload[offset:min(offset+step, len(payload))]
		fresh, ok := p.allocate(headerSize + len(part))
		if !ok {
			p.drop(pk, stats.DropNoFrame)
			return
		}
		piece := *pk
		piece.at, piece.size = fresh.at, fresh.size
		ip, more := p.bytes(&piece), offset+len(part) < len(payload)
		copy(ip, whole[:payloadAt])
		copy(ip[headerSize:], part)
		if whole.Is6() {
			markFragment6(header.IPv6(ip), offset, more, id)
		} else {
			markFragment4(header.IPv4(ip), offset, more)
		}
		p.Counters[stats.Generated]++
		p.branch(&piece, pk)
		p.note(&piece, tap.Piece)
		send(piece)
	}
	p.Counters[stats.Fragmented]++
	p.consume(pk)
}

func fragmentOffset(ip header.IPv4) int { return int(ip.Fragment()&header.OffsetMask) * 8 }

func markFragment6(ip header.IPv6, offset int, more bool, id uint32) {
	header.Fragment(ip[header.IPv6Size:]).Put(ip.NextHeader(), offset, more, id)
	ip.SetNextHeader(header.ProtoFragment)
	ip.SetPayloadLength(len(ip) - header.IPv6Size)
}

// markFragment4 adds to the flags and offset that are there, because the whole
// may itself have been a fragment.
func markFragment4(ip header.IPv4, offset int, more bool) {
	word := ip.Fragment() + uint16(offset/8)
	if more {
		word |= header.MoreFragments
	}
	ip.SetFragment(word)
	ip.SetTotalLength(len(ip))
	if offset > 0 {
		blankUncopiedOptions(ip.Options())
	}
	ip.Seal()
}

// blankUncopiedOptions removes what RFC 791 keeps to the first fragment.
func blankUncopiedOptions(options []byte) {
	for {
		option, rest, _ := header.NextOption(options)
		if option == nil {
			return
		}
		if option[0]&header.OptionCopied == 0 {
			for i := range option {
				option[i] = header.OptionNop
			}
		}
		options = rest
	}
}
