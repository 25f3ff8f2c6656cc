package mrtfile

import (
	"encoding/binary"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/packet/mrt"
)

// mendFlags gives the attributes in a unicast RIB record the flags that their
// types require. BIRD leaves them clear on those that it made itself, such as
// the next hop, and GoBGP would refuse the record. It panics on a wrong length.
func mendFlags(subtype mrt.MRTSubTypeTableDumpv2, body []byte) {
	entryHeader := 6 // peer index and time
	switch subtype {
	case mrt.RIB_IPV4_UNICAST, mrt.RIB_IPV6_UNICAST:
	case mrt.RIB_IPV4_UNICAST_ADDPATH, mrt.RIB_IPV6_UNICAST_ADDPATH:
		entryHeader += 4
	default:
		return
	}
	const sequenceBytes, extended = 4, byte(bgp.BGP_ATTR_FLAG_EXTENDED_LENGTH)
	be := binary.BigEndian
	body = body[sequenceBytes+1+(int(body[sequenceBytes])+7)/8:]
	entries, body := be.Uint16(body), body[2:]
	for range entries {
		end := entryHeader + 2 + int(be.Uint16(body[entryHeader:]))
		for a := body[entryHeader+2 : end]; len(a) > 0; {
			if flags, known := bgp.PathAttrFlags[bgp.BGPAttrType(a[1])]; known {
				a[0] = byte(flags) | a[0]&extended
			}
			if a[0]&extended != 0 {
				a = a[4+int(be.Uint16(a[2:])):]
			} else {
				a = a[3+int(a[2]):]
			}
		}
		body = body[end:]
	}
}
