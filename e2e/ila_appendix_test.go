package e2e

import (
	"fmt"
	"testing"

	"cairn/internal/lab/tenants"
)

// The IPv4 addresses by which tenants know peers beyond their virtual network.
const (
	aliasOfO3      = "198.18.1.3"  // ADDR3, in VNI1
	aliasOfVA4     = "198.18.1.4"  // SADDR4, in VNI1
	aliasOfVA1     = "198.18.1.1"  // SADDR1, in VNI2
	aliasOfVA1IPv6 = "198.18.1.61" // SADDR1 of scenario 13, in VNI2
)

// appendixRules permits what the scenarios do.
func appendixRules(_, vnid int) string {
	alias := func(ipv4, sir string) string {
		return fmt.Sprintf("[[ila.tenant.alias]]\nipv4 = %q\naddress = %q\n", ipv4, sir)
	}
	if vnid == 1 {
		return fmt.Sprintf("allow = [2]\nservices = ['%s/128']\n", tenants.S1.IPv6) +
			alias(aliasOfO3, tenants.O3.IPv6) + alias(aliasOfVA4, sir4(tenants.VA4))
	}
	return fmt.Sprintf("allow = [1]\noutside = ['%s/128', '%s/128']\n", tenants.Internet, tenants.O2.IPv6) +
		alias(aliasOfVA1, sir4(tenants.VA1)) + alias(aliasOfVA1IPv6, sir6(tenants.VA1))
}

// A scenario is one of the draft's translation sequences, with the addresses
// that the answer has on the wire. Left out, received is the same as sent.
type scenario struct {
	name                       string
	from, to                   tenants.Resident
	sent, wire, received, back pair
}

func appendixScenarios() []scenario {
	va1, va2, va4 := tenants.VA1, tenants.VA2, tenants.VA4
	o1, o2, o3, s1, t2 := tenants.O1, tenants.O2, tenants.O3, tenants.S1, tenants.T2
	const iaddr = tenants.Internet
	return []scenario{{
		name: "1 object to object", from: o1, to: o2, sent: pair{o1.IPv6, o2.IPv6},
		wire: pair{o1.IPv6, locatedObject(o2)}, back: pair{o2.IPv6, locatedObject(o1)},
	}, {
		name: "2 object to Internet", from: o1, to: outsider, sent: pair{o1.IPv6, iaddr},
		wire: pair{o1.IPv6, iaddr}, back: pair{iaddr, locatedObject(o1)},
	}, {
		// A.6 writes L1:O3, but A.3 and A.11 put O3 at L3.
		name: "3 Internet to object", from: outsider, to: o3, sent: pair{iaddr, o3.IPv6},
		wire: pair{iaddr, locatedObject(o3)}, back: pair{o3.IPv6, iaddr},
	}, {
		// The service is an identifier, so on the wire its Saddr is L4:S1.
		name: "4 tenant to service", from: va1, to: s1, sent: pair{va1.IPv6, s1.IPv6},
		wire: pair{sir6(va1), locatedObject(s1)}, received: pair{sir6(va1), s1.IPv6}, back: pair{s1.IPv6, located6(va1)},
	}, {
		name: "5 object to tenant", from: o2, to: va4, sent: pair{o2.IPv6, va4.IPv6},
		wire: pair{o2.IPv6, located6(va4)}, back: pair{va4.IPv6, locatedObject(o2)},
	}, {
		name: "6 tenant to Internet", from: va4, to: outsider, sent: pair{va4.IPv6, iaddr},
		wire: pair{va4.IPv6, iaddr}, back: pair{iaddr, located6(va4)},
	}, {
		name: "7 Internet to tenant", from: outsider, to: va4, sent: pair{iaddr, va4.IPv6},
		wire: pair{iaddr, located6(va4)}, back: pair{va4.IPv6, iaddr},
	}, {
		name: "8 IPv4 tenant to object", from: va2, to: o3, sent: pair{va2.IPv4, aliasOfO3},
		wire: pair{sir4(va2), locatedObject(o3)}, received: pair{sir4(va2), o3.IPv6}, back: pair{o3.IPv6, located4(va2)},
	}, {
		name: "9 same network in IPv6", from: va1, to: va2, sent: pair{va1.IPv6, va2.IPv6},
		wire: pair{va1.IPv6, located6(va2)}, back: pair{va2.IPv6, located6(va1)},
	}, {
		name: "10 same network in IPv4", from: va1, to: va2, sent: pair{va1.IPv4, va2.IPv4},
		wire: pair{sir4(va1), located4(va2)}, back: pair{sir4(va2), located4(va1)},
	}, {
		name: "11 across networks in IPv6", from: va4, to: va1, sent: pair{va4.IPv6, va1.IPv6},
		wire: pair{va4.IPv6, located6(va1)}, back: pair{va1.IPv6, located6(va4)},
	}, {
		name: "12 across networks in IPv4", from: va4, to: va1, sent: pair{va4.IPv4, aliasOfVA1},
		wire: pair{sir4(va4), located4(va1)}, received: pair{aliasOfVA4, va1.IPv4}, back: pair{sir4(va1), located4(va4)},
	}, {
		name: "13 IPv4 tenant to IPv6 tenant", from: va4, to: va1, sent: pair{va4.IPv4, aliasOfVA1IPv6},
		wire: pair{sir4(va4), located6(va1)}, received: pair{sir4(va4), va1.IPv6}, back: pair{va1.IPv6, located4(va4)},
	}, {
		name: "14 non-local address", from: outsider, to: t2, sent: pair{iaddr, t2.IPv6},
		wire: pair{iaddr, locatedNonLocal(t2)}, back: pair{t2.IPv6, iaddr},
	}}
}

func TestILAAppendixA(t *testing.T) {
	t.Parallel()
	d := newDatacentre(t, tenants.Plan{Residents: tenants.Everyone, Rules: appendixRules})
	for _, s := range appendixScenarios() {
		t.Run(s.name, func(t *testing.T) {
			if s.received == (pair{}) {
				s.received = s.sent
			}
			near, far := d.host(t, s.from).Tap("eth0"), d.host(t, s.to).Tap("eth0")
			out, back := d.wire(t, s.from), d.wire(t, s.to)
			d.converse(t, s.from, s.to, s.sent.dst, s.received.dst)
			expectConversation(t, "on the wire", out, s.wire)
			expectConversation(t, "at "+s.to.Name, far, s.received)
			expectConversation(t, "on the wire back", back, s.back)
			expectConversation(t, "back at "+s.from.Name, near, pair{s.sent.dst, s.sent.src})
		})
	}
}
