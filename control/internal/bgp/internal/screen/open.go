package screen

import (
	"encoding/binary"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// openSize is the fixed part of an OPEN. Its last byte is the length of the rest.
const openSize = 10

// open keeps the capabilities that Cairn acts on.
func (s *Screen) open(body []byte) (Result, *Refusal) {
	const code, holdTimeAt = bgp.BGP_ERROR_OPEN_MESSAGE_ERROR, 3
	// GoBGP makes the hold time its deadline for each write.
	if binary.BigEndian.Uint16(body[holdTimeAt:]) == 0 {
		return Result{}, refusef(code, bgp.BGP_ERROR_SUB_UNACCEPTABLE_HOLD_TIME, "a hold time of 0 is not supported; give the neighbour one of 3 s or more")
	}
	parameters, rest, ok := cut(body[openSize-1:], 1)
	ok = ok && len(rest) == 0
	var kept []byte
	for ok && len(parameters) > 0 {
		var value []byte
		kind := parameters[0]
		if value, parameters, ok = cut(parameters[1:], 1); ok && kind == bgp.BGP_OPT_CAPABILITY {
			kept, ok = appendCapabilities(kept, value)
		}
	}
	if !ok {
		return Result{}, refusef(code, 0, "an OPEN has malformed parameters")
	}
	lengths := []byte{byte(2 + len(kept)), bgp.BGP_OPT_CAPABILITY, byte(len(kept))}
	s.out = AppendMessage(s.out[:0], bgp.BGP_MSG_OPEN, body[:openSize-1], lengths, kept)
	return Result{Messages: s.out}, nil
}

func appendCapabilities(kept, list []byte) (_ []byte, ok bool) {
	for len(list) > 0 {
		value, rest, ok := cut(list[1:], 1)
		if !ok {
			return nil, false
		}
		wanted, size := true, len(value)
		switch bgp.BGPCapabilityCode(list[0]) {
		case bgp.BGP_CAP_MULTIPROTOCOL, bgp.BGP_CAP_FOUR_OCTET_AS_NUMBER:
			ok = size == 4
		case bgp.BGP_CAP_ROUTE_REFRESH:
			ok = size == 0
		case bgp.BGP_CAP_GRACEFUL_RESTART:
			ok = size%4 == 2
		case bgp.BGP_CAP_ADD_PATH:
			wanted, ok = size > 0, size%4 == 0
		default:
			wanted = false
		}
		if !ok {
			return nil, false
		}
		if wanted {
			kept = append(kept, list[:len(list)-len(rest)]...)
		}
		list = rest
	}
	return kept, true
}
