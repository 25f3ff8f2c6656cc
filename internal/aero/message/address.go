package message

import "net/netip"

var (
	// AnyServer is fe80::, to which every Server answers (section 3.4).
	AnyServer = NodeAddress(0)
	// AllDHCPServers is All_DHCP_Relay_Agents_and_Servers (RFC 8415 section 7.1).
	AllDHCPServers = netip.MustParseAddr("ff02::1:2")

	linkLocal = netip.PrefixFrom(AnyServer, 64)
)

// The top half of an interface identifier says what the rest is. Both values
// lie in ::/8, from which no IPv6 prefix is delegated.
const (
	markNode = 0
	markIPv4 = 0xffff
)

// Address returns the AERO address of a Client's prefix (section 3.3).
func Address(prefix netip.Prefix) netip.Addr { return AddressFor(prefix.Masked().Addr()) }

// AddressFor returns an AERO address that reaches whichever Client holds addr,
// for a sender that does not know the length of that Client's prefix.
func AddressFor(addr netip.Addr) netip.Addr { return withIdentifier(embed(addr)) }

// Embedded returns the IPv4 address, or the first address of the IPv6 /64, that
// an AERO address holds. It reports false for any other address, fe80::ID included.
func Embedded(aero netip.Addr) (netip.Addr, bool) {
	if !onLink(aero) || identifier(aero)>>32 == markNode {
		return netip.Addr{}, false
	}
	return extract(identifier(aero)), true
}

// Prefix is the inverse of Address. It reports false unless aero is the base
// address of a prefix of that length.
func Prefix(aero netip.Addr, bits int) (netip.Prefix, bool) {
	if _, ok := Embedded(aero); !ok {
		return netip.Prefix{}, false
	}
	return extractPrefix(identifier(aero), bits)
}

// NodeAddress returns fe80::ID, the address of a Relay or Server.
func NodeAddress(id uint32) netip.Addr { return withIdentifier(uint64(id)) }

// NodeID is the inverse of NodeAddress. AnyServer has the ID 0.
func NodeID(addr netip.Addr) (uint32, bool) {
	if !onLink(addr) || identifier(addr)>>32 != markNode {
		return 0, false
	}
	return uint32(identifier(addr)), true
}

func onLink(addr netip.Addr) bool { return linkLocal.Contains(addr) }

func identifier(addr netip.Addr) uint64 {
	b := addr.As16()
	return be.Uint64(b[8:])
}

func withIdentifier(id uint64) netip.Addr {
	b := [16]byte{0xfe, 0x80}
	be.PutUint64(b[8:], id)
	return netip.AddrFrom16(b)
}

// embed returns the interface identifier that stands for addr.
func embed(addr netip.Addr) uint64 {
	if addr.Is4() {
		return identifier(addr) // of its IPv4-mapped form
	}
	b := addr.As16()
	return be.Uint64(b[:])
}

func extract(id uint64) netip.Addr {
	var b [16]byte
	be.PutUint64(b[:], id)
	if id>>32 == markIPv4 {
		return netip.AddrFrom4([4]byte(b[4:]))
	}
	return netip.AddrFrom16(b)
}

func extractPrefix(id uint64, bits int) (netip.Prefix, bool) {
	prefix := netip.PrefixFrom(extract(id), bits)
	if !delegable(prefix) {
		return netip.Prefix{}, false
	}
	return prefix, true
}

// delegable reports whether an interface identifier can stand for the prefix.
func delegable(prefix netip.Prefix) bool {
	return prefix.IsValid() && prefix.Bits() <= 64 && prefix == prefix.Masked()
}
