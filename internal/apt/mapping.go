package apt

import (
	"crypto/ed25519"
	"net/netip"
)

// Mapping is all that a default mapper knows of a user prefix (APT 3).
type Mapping struct {
	Prefix netip.Prefix
	Key    [ed25519.PublicKeySize]byte
	ETRs   []ETR
}

// ETR is one way into a user network. The lowest priority is the best.
type ETR struct {
	Addr     netip.Addr
	Priority uint16
}
