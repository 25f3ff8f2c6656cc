package config

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
)

var leadingZero = regexp.MustCompile(`^(\d+\.)*0\d[\d.]*$`)

// ParseAddr reads an IP address as a user wrote it. Its errors give the cause
// and the cure, and leave it to the caller to quote the text.
func ParseAddr(text string) (netip.Addr, error) {
	text = strings.TrimSpace(text)
	addr, err := netip.ParseAddr(text)
	switch {
	case err == nil:
		return addr, checkAddr(addr)
	case strings.Contains(text, "/"):
		return addr, errors.New("an address is wanted, not a prefix; remove the slash and the length")
	case leadingZero.MatchString(text):
		return addr, errors.New("a leading zero could mean octal or decimal; remove it")
	default:
		return addr, errors.New("not an IP address; write one such as 192.0.2.1 or 2001:db8::1")
	}
}

// ParsePrefix is ParseAddr for a prefix, which must have no host bits set.
func ParsePrefix(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	prefix, err := netip.ParsePrefix(text)
	if err == nil {
		return prefix, checkPrefix(prefix)
	}
	before, _, slash := strings.Cut(text, "/")
	addr, err := ParseAddr(before)
	switch {
	case err != nil && (addr.IsValid() || leadingZero.MatchString(before)):
		return prefix, err
	case err != nil:
		return prefix, errors.New("not a prefix; write one such as 198.51.100.0/24 or 2001:db8::/32")
	case !slash:
		return prefix, fmt.Errorf("the prefix has no length; add one, such as /%d for this address alone", addr.BitLen())
	default:
		return prefix, fmt.Errorf("bad prefix length; write a number from 0 to %d straight after the slash", addr.BitLen())
	}
}

func checkAddr(addr netip.Addr) error {
	switch {
	case !addr.IsValid():
		return errors.New("no address; give one")
	case addr.Zone() != "":
		return errors.New("a zone is not accepted; remove it (a route names its link with the key interface)")
	case addr.Is4In6():
		return fmt.Errorf("an IPv4-mapped address is ambiguous; write it as IPv4, %s", addr.Unmap())
	}
	return nil
}

func checkPrefix(prefix netip.Prefix) error {
	if !prefix.IsValid() {
		return errors.New("no prefix; give one")
	}
	if err := checkAddr(prefix.Addr()); err != nil {
		return err
	}
	if prefix != prefix.Masked() {
		return fmt.Errorf("host bits are set; write %s, or give a longer length", prefix.Masked())
	}
	return nil
}

// unicast requires an address that a packet can be sent to from another link.
func unicast(key string, addr netip.Addr) *fault {
	if err := checkAddr(addr); err != nil {
		return faultf(key, addr, "%v", err)
	}
	if !addr.IsGlobalUnicast() {
		return faultf(key, addr, "not routable; use a unicast address that is neither loopback nor link-local")
	}
	return nil
}

// routable requires a prefix of destinations that a router may forward to.
func routable(key string, prefix netip.Prefix) *fault {
	if err := checkPrefix(prefix); err != nil {
		return faultf(key, prefix, "%v", err)
	}
	for _, never := range neverForwarded {
		if never.Bits() <= prefix.Bits() && never.Contains(prefix.Addr()) {
			return faultf(key, prefix, "%s is never forwarded; use a unicast prefix outside it", never)
		}
	}
	return nil
}

var neverForwarded = []netip.Prefix{
	netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("224.0.0.0/4"),
	netip.MustParsePrefix("::1/128"),
	netip.MustParsePrefix("fe80::/10"),
	netip.MustParsePrefix("ff00::/8"),
}

func family(addr netip.Addr) string {
	if addr.Is4() {
		return "IPv4"
	}
	return "IPv6"
}
