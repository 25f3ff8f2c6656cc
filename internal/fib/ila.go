package fib

import "cairn/internal/ila"

// Indirect says of a Domain or Restore that its Space must be consulted for each
// packet. The bit has its other meaning only in a Tunnel.
const Indirect = Spread

// MovedLabel is the flow label of a packet that has been sent on from an
// identifier's former node. No node does that to a packet twice.
const MovedLabel = 0x11a11

// ILA is what workers know of ILA beyond the actions. It is immutable.
type ILA struct {
	Spaces  map[uint32]*Space // by the number of the SIR prefix
	Devices map[uint64]Device // mapped /64s, by their locator and index
}

// Space is a SIR prefix: a domain's own, or an alias.
type Space struct {
	ila.Domain
	// Number and Primary are those of the domain's own prefix, under which its
	// identifiers are mapped and routed.
	Number  uint32
	Primary uint64
	Offset  uint64 // how many /64s beyond a mapping's locator this prefix's is
	// Mask has the bits that must be zero in that locator, if there is an Offset.
	// BGP may give one whose neighbouring /64s are another node's.
	Mask uint64
}

// Device is a /64 that moves as a whole (ILA 5.6.2).
type Device struct {
	Prefix   uint64
	Checksum ila.Checksum
}

// SpaceOf returns the Space of a SIR prefix, or nil.
func (t *ILA) SpaceOf(sir uint64) *Space {
	for _, s := range t.Spaces {
		if s.SIR == sir {
			return s
		}
	}
	return nil
}

// SetILA replaces the ILA table; nil says that the node has no part in ILA.
func (w *Writer) SetILA(t *ILA) { w.ila = t }
