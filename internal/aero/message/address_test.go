package message

import (
	"net/netip"
	"testing"
)

func TestAddressesOfTheDraft(t *testing.T) {
	for p, want := range map[netip.Prefix]netip.Addr{prefix("2001:db8:1000:2000::/56"): clientA, prefix("192.0.2.32/28"): client4} {
		if got := Address(netip.PrefixFrom(p.Addr().Next(), p.Bits())); got != want {
			t.Errorf("%v has the address %v", p, got)
		}
		if got, ok := Prefix(want, p.Bits()); !ok || got != p {
			t.Errorf("%v has the prefix %v", want, got)
		}
		if _, ok := NodeID(want); ok {
			t.Errorf("%v has an ID", want)
		}
	}
	inside := AddressFor(addr("2001:db8:1000:2001::9"))
	if got, _ := Embedded(inside); inside != addr("fe80::2001:db8:1000:2001") || got != addr("2001:db8:1000:2001::") {
		t.Errorf("%v embeds %v", inside, got)
	}
	if p, ok := Prefix(inside, 56); ok {
		t.Errorf("%v is the base address of %v", inside, p)
	}
}

func TestOtherAddressesEmbedNothing(t *testing.T) {
	if id, ok := NodeID(addr("fe80::c000:201")); !ok || id != 0xc0000201 || NodeAddress(2) != server || AnyServer != addr("fe80::") {
		t.Errorf("the ID is %x", id)
	}
	for _, other := range []netip.Addr{{}, server, AnyServer, AllDHCPServers, addr("192.0.2.1"), addr("fe80:1::2001:db8:0:0")} {
		if got, ok := Embedded(other); ok {
			t.Errorf("%v embeds %v", other, got)
		}
	}
}
