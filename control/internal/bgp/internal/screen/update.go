package screen

import (
	"encoding/binary"
	"fmt"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// maxAttributes leaves room in a message for what GoBGP adds as it passes a route
// on. With too little, it panics.
const maxAttributes = 3800

// An update is the parts of an UPDATE.
type update struct {
	withdrawn, announced []byte // IPv4
	reach, unreach       multiprotocol
	kept                 []byte // the attributes for GoBGP
	size                 int    // of those that go with each route, at their largest
	seen                 [256]bool
	fault                string // that costs its routes
}

// A multiprotocol is an MP_REACH_NLRI or an MP_UNREACH_NLRI.
type multiprotocol struct {
	family   bgp.RouteFamily // zero without one
	prefixes []byte
}

// update follows RFC 7606: the session ends only if the prefixes cannot be told.
// What GoBGP itself makes of a well-framed attribute is left to it.
func (s *Screen) update(message []byte) (Result, *Refusal) {
	u := update{kept: s.kept[:0]}
	var attributes, rest []byte
	var ok bool
	if u.withdrawn, rest, ok = cut(message[HeaderSize:], 2); ok {
		attributes, u.announced, ok = cut(rest, 2)
	}
	if !ok {
		return Result{}, malformed(bgp.BGP_ERROR_SUB_MALFORMED_ATTRIBUTE_LIST, "lengths that exceed it")
	}
	for _, prefixes := range [...][]byte{u.withdrawn, u.announced} {
		if len(prefixes) > 0 && !s.wellFormed(bgp.RF_IPv4_UC, prefixes) {
			return Result{}, malformed(bgp.BGP_ERROR_SUB_INVALID_NETWORK_FIELD, "IPv4 prefixes that are malformed or not negotiated")
		}
	}
	if refusal := s.readAttributes(&u, attributes); refusal != nil {
		return Result{}, refusal
	}

	switch announces := len(u.announced)+len(u.reach.prefixes) > 0; {
	case announces && u.fault != "":
		return Result{Messages: s.withdrawals(&u), Withdrawn: u.fault}, nil
	case !announces && len(u.withdrawn)+len(u.unreach.prefixes) > 0:
		return Result{Messages: s.withdrawals(&u)}, nil
	case !announces:
		return s.endOfRIB(message, attributes, u.unreach.family), nil
	case len(u.kept) == len(attributes):
		return Result{Messages: message}, nil
	}
	s.out = appendUpdate(s.out[:0], u.withdrawn, u.kept, u.announced)
	return Result{Messages: s.out}, nil
}

func malformed(subcode uint8, what string) *Refusal {
	return refusef(bgp.BGP_ERROR_UPDATE_MESSAGE_ERROR, subcode, "an UPDATE has %s", what)
}

// endOfRIB drops an UPDATE with no prefixes unless it is exactly that marker,
// which GoBGP might make of it by discarding its attributes.
func (s *Screen) endOfRIB(message, attributes []byte, family bgp.RouteFamily) Result {
	if len(attributes) == 0 {
		family = bgp.RF_IPv4_UC
	}
	_, rest, _ := cutAttribute(attributes)
	// GoBGP itself sends the marker for families that it only offered.
	if _, negotiated := s.Families[family]; !negotiated || len(rest) > 0 {
		return Result{}
	}
	return Result{Messages: message, EndOfRIB: family}
}

func cutAttribute(list []byte) (value, rest []byte, ok bool) {
	if len(list) < 2 {
		return nil, nil, false
	}
	if bgp.BGPAttrFlag(list[0])&bgp.BGP_ATTR_FLAG_EXTENDED_LENGTH != 0 {
		return cut(list[2:], 2)
	}
	return cut(list[2:], 1)
}

func (s *Screen) readAttributes(u *update, list []byte) *Refusal {
	for len(list) > 0 {
		value, rest, ok := cutAttribute(list)
		if !ok {
			// Prefixes may lie beyond the break (RFC 7606 section 3).
			if len(u.announced)+len(u.reach.prefixes) == 0 {
				return malformed(bgp.BGP_ERROR_SUB_MALFORMED_ATTRIBUTE_LIST, "an attribute that overruns the list")
			}
			u.fault = "an attribute overruns the list"
			return nil
		}
		whole, flags, kind := list[:len(list)-len(rest)], bgp.BGPAttrFlag(list[0]), bgp.BGPAttrType(list[1])
		repeated := u.seen[kind]
		list, u.seen[kind] = rest, true
		switch {
		case kind == bgp.BGP_ATTR_TYPE_MP_REACH_NLRI || kind == bgp.BGP_ATTR_TYPE_MP_UNREACH_NLRI:
			into := &u.unreach
			if kind == bgp.BGP_ATTR_TYPE_MP_REACH_NLRI {
				into = &u.reach
			}
			if *into, ok = s.multiprotocol(kind, value); !ok || repeated || flags&^bgp.BGP_ATTR_FLAG_EXTENDED_LENGTH != bgp.BGP_ATTR_FLAG_OPTIONAL {
				return malformed(bgp.BGP_ERROR_SUB_OPTIONAL_ATTRIBUTE_ERROR, fmt.Sprintf("an attribute %d that is malformed, repeated or for a family not negotiated", kind))
			}
			if len(into.prefixes) > 0 {
				u.kept = append(u.kept, whole...)
			}
			continue
		case flags&bgp.BGP_ATTR_FLAG_OPTIONAL == 0 && bgp.PathAttrFlags[kind] == 0:
			return malformed(bgp.BGP_ERROR_SUB_UNRECOGNIZED_WELL_KNOWN_ATTRIBUTE, fmt.Sprintf("the unknown attribute %d, marked well-known", kind))
		case repeated, unused(kind):
			continue
		case kind == bgp.BGP_ATTR_TYPE_NEXT_HOP && len(u.announced) == 0:
			continue // in a VRF, GoBGP would prefer it to that of MP_REACH_NLRI
		case kind == bgp.BGP_ATTR_TYPE_LOCAL_PREF && s.External:
			continue // GoBGP would heed it, against RFC 4271 section 5.1.5
		case kind == bgp.BGP_ATTR_TYPE_AS4_PATH && !u.seen[bgp.BGP_ATTR_TYPE_AS_PATH]:
			continue // GoBGP loses its place when it merges the two in this order
		case kind == bgp.BGP_ATTR_TYPE_AS_PATH:
			u.size += len(whole) // its numbers may have two bytes, and go on with four
		}
		u.kept, u.size = append(u.kept, whole...), u.size+len(whole)
	}
	if u.size > maxAttributes {
		u.fault = "the attributes are too long"
	}
	return nil
}

// unused names the attributes that GoBGP would decode and Cairn has no use for.
// Most are transitive, so anyone on the Internet can have them delivered here.
func unused(kind bgp.BGPAttrType) bool {
	switch kind {
	case bgp.BGP_ATTR_TYPE_EXTENDED_COMMUNITIES, bgp.BGP_ATTR_TYPE_IP6_EXTENDED_COMMUNITIES, bgp.BGP_ATTR_TYPE_AS4_AGGREGATOR,
		bgp.BGP_ATTR_TYPE_PMSI_TUNNEL, bgp.BGP_ATTR_TYPE_TUNNEL_ENCAP, bgp.BGP_ATTR_TYPE_AIGP, bgp.BGP_ATTR_TYPE_LS, bgp.BGP_ATTR_TYPE_PREFIX_SID:
		return true
	}
	return false
}

// withdrawals withdraws every prefix that an update names.
func (s *Screen) withdrawals(u *update) []byte {
	s.out = s.out[:0]
	for _, prefixes := range [...][]byte{u.withdrawn, u.announced} {
		if len(prefixes) > 0 {
			s.out = appendUpdate(s.out, prefixes, nil, nil)
		}
	}
	for _, mp := range [...]multiprotocol{u.unreach, u.reach} {
		if len(mp.prefixes) > 0 {
			afi, safi := bgp.RouteFamilyToAfiSafi(mp.family)
			attribute := []byte{byte(bgp.BGP_ATTR_FLAG_OPTIONAL | bgp.BGP_ATTR_FLAG_EXTENDED_LENGTH), byte(bgp.BGP_ATTR_TYPE_MP_UNREACH_NLRI)}
			attribute = binary.BigEndian.AppendUint16(attribute, uint16(familySize+len(mp.prefixes)))
			attribute = append(binary.BigEndian.AppendUint16(attribute, afi), safi)
			s.out = appendUpdate(s.out, nil, append(attribute, mp.prefixes...), nil)
		}
	}
	return s.out
}

func appendUpdate(b, withdrawn, attributes, announced []byte) []byte {
	var lengths [4]byte
	binary.BigEndian.PutUint16(lengths[:], uint16(len(withdrawn)))
	binary.BigEndian.PutUint16(lengths[2:], uint16(len(attributes)))
	return AppendMessage(b, bgp.BGP_MSG_UPDATE, lengths[:2], withdrawn, lengths[2:], attributes, announced)
}
