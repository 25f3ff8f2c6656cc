package config

import (
	"net/netip"
	"strings"
	"testing"
)

func TestEAFNeighborNeedsTheSection(t *testing.T) {
	c, n := Config{BGP: &BGP{ASN: 64500}}, Neighbor{Address: netip.MustParseAddr("192.0.2.9"), ASN: 64509, Kind: KindEAF}
	if f := c.checkKind(n); f == nil || !strings.Contains(f.reason, "[eaf]") {
		t.Errorf("without the section: %v", f)
	}
	c.EAF = &EAF{}
	if f := c.checkKind(n); f != nil {
		t.Errorf("with the section: %v", f)
	}
}
