package demo

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/gopacket/gopacket/layers"
)

// The kinds of packet that have no name on the wire.
const (
	echoRequest              = "ping"
	unsolicitedAdvertisement = "unsolicited Neighbor Advertisement"
)

// describeND names a message of neighbour discovery. gopacket reads it, so the
// demo does not rest on the encoder that it shows.
func describeND(icmp *layers.ICMPv6) (kind, detail string) {
	const solicited, targetStart, targetEnd = 0x40, 4, 20
	body := icmp.Payload
	if len(body) < targetEnd {
		return "", ""
	}
	target := netip.AddrFrom16([16]byte(body[targetStart:targetEnd]))
	switch icmp.TypeCode {
	case layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRedirect, 0):
		kind = "Redirect"
	case layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRedirect, 1):
		kind = "Predirect"
	case layers.CreateICMPv6TypeCode(layers.ICMPv6TypeNeighborAdvertisement, 0):
		if body[0]&solicited == 0 {
			return unsolicitedAdvertisement, "target " + target.String()
		}
		return "", ""
	default:
		return "", ""
	}
	return kind, fmt.Sprintf("target %s, prefix length %d", target, body[targetStart-1])
}

// describeDHCP names a DHCPv6 message, and the options that matter to a join.
func describeDHCP(m *layers.DHCPv6) (kind, detail string) {
	const iaHeader, prefixOption, lengthAt = 12, 29, 12 // RFC 8415, 21.21 and 21.22
	var notes []string
	for _, option := range m.Options {
		switch option.Code {
		case layers.DHCPv6OptRapidCommit:
			notes = append(notes, "rapid commit")
		case layers.DHCPv6OptAuth:
			notes = append(notes, "signed")
		case layers.DHCPv6OptIAPD:
			for p := range slices.Chunk(option.Data[min(iaHeader, len(option.Data)):], prefixOption) {
				if len(p) == prefixOption && layers.DHCPv6Opt(p[1]) == layers.DHCPv6OptIAPrefix {
					notes = append(notes, delegated(netip.AddrFrom16([16]byte(p[lengthAt+1:])), int(p[lengthAt])).String())
				}
			}
		}
	}
	return "DHCPv6 " + m.MsgType.String(), strings.Join(notes, ", ")
}

// delegated reads an IPv4 prefix out of its mapped form.
func delegated(addr netip.Addr, bits int) netip.Prefix {
	if addr.Is4In6() {
		return netip.PrefixFrom(addr.Unmap(), bits-96)
	}
	return netip.PrefixFrom(addr, bits)
}
