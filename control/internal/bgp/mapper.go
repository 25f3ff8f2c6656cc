package bgp

import (
	"crypto/sha256"
	"net/netip"

	"cairn/control/internal/bgp/internal/wire"
)

// AnnounceMapping is Announce for the value of an APT attribute, which goes to
// every neighbour of kind mapper.
func (s *Speaker) AnnounceMapping(attribute []byte) {
	s.offers.set(carrierOf(attribute), wire.Claim{Attribute: string(attribute)}, true)
}

// WithdrawMapping undoes AnnounceMapping.
func (s *Speaker) WithdrawMapping(attribute []byte) {
	s.offers.set(carrierOf(attribute), wire.Claim{}, false)
}

// carrierOf names the route that an attribute rides on by its digest. On the
// user prefix itself, rival announcements would compete, and any speaker on the
// way would pass on only the one with the best path.
func carrierOf(attribute []byte) subject {
	addr, digest := wire.Carriers.Addr().As16(), sha256.Sum256(attribute)
	copy(addr[wire.Carriers.Bits()/8:], digest[:])
	return subject{netip.PrefixFrom(netip.AddrFrom16(addr), 128), wire.OfMapping}
}
