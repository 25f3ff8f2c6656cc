package pipeline

import (
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// fragment cuts a packet into pieces of at most mtu bytes and passes them to
// send in order. Routers do not fragment IPv6, so such a packet must be one made
// or translated here, with no extension header but a Fragment header.
func (p *Pipeline) fragment(pk *packet, mtu int, send func(piece packet)) {
	whole := p.bytes(pk)
	headerSize, payloadAt := header.IPv6Size+header.FragmentSize, header.IPv6Size
	var own [header.FragmentSize]byte // the Fragment header of the whole
	switch {
	case !whole.Is6():
		headerSize = header.IPv4(whole).HeaderLength()
		payloadAt = headerSize
	case header.IPv6(whole).NextHeader() == header.ProtoFragment:
		payloadAt += copy(own[:], whole[header.IPv6Size:])
	default:
		header.Fragment(own[:]).Put(header.IPv6(whole).NextHeader(), 0, false, p.ids.next())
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
		piece, ok := p.derive(pk, headerSize+len(part))
		if !ok {
			p.drop(pk, stats.DropNoFrame)
			return
		}
		ip, more := p.bytes(&piece), offset+len(part) < len(payload)
		copy(ip, whole[:payloadAt])
		copy(ip[headerSize:], part)
		if whole.Is6() {
			markFragment6(header.IPv6(ip), own[:], offset, more)
		} else {
			markFragment4(header.IPv4(ip), offset, more)
		}
		p.note(&piece, tap.Piece)
		send(piece)
	}
	p.Counters[stats.Fragmented]++
	p.consume(pk)
}

func fragmentOffset(ip header.IPv4) int { return int(ip.Fragment()&header.OffsetMask) * 8 }

// markFragment6 and markFragment4 add to the flags and offset of the whole, which
// may itself have been a fragment.
func markFragment6(ip header.IPv6, whole header.Fragment, offset int, more bool) {
	header.Fragment(ip[header.IPv6Size:]).Put(whole.NextHeader(), whole.Offset()+offset, more || whole.More(), whole.ID())
	ip.SetNextHeader(header.ProtoFragment)
	ip.SetPayloadLength(len(ip) - header.IPv6Size)
}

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
