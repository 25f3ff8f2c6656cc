package message

import (
	"net/netip"
	"time"

	"cairn/internal/header"
)

const codePredirect = 1

// Redirect is a Redirect or a Predirect (section 3.13). A Server decodes one,
// fills in its Links and encodes it again.
type Redirect struct {
	Src, Dst     netip.Addr
	Predirect    bool
	Target       netip.Addr // the sender's AERO address
	PrefixLength int        // of the prefix in Target, counted in that prefix's family
	// Destination is the Trigger's source in a Predirect, and its destination
	// in a Redirect. It is of the same family as the prefix.
	Destination netip.Addr
	Links       []Link
	Timestamp   time.Time
	Nonce       Nonce
	// Trigger is the start of the packet that caused the exchange. Encode cuts
	// it to keep the message within 1280 bytes, and pads it to a multiple of 8.
	Trigger []byte
}

// Prefix returns the prefix that the sender claims. It is valid in every
// Redirect that Decode returns.
func (m *Redirect) Prefix() netip.Prefix {
	prefix, _ := Prefix(m.Target, m.PrefixLength)
	return prefix
}

// Encode implements Message.
func (m *Redirect) Encode() []byte {
	b := startND(typeRedirect, uint8(flag(m.Predirect, codePredirect)), uint32(uint8(m.PrefixLength)))
	b = appendAddr(appendAddr(b, m.Target), m.Destination)
	if m.Destination.Is4() {
		clear(b[len(b)-6 : len(b)-4]) // ::a.b.c.d, unlike the address in a TLLAO
	}
	b = ndOptions{links: m.Links, timestamp: m.Timestamp, nonce: m.Nonce, trigger: m.Trigger}.append(b)
	return seal(b, m.Src, m.Dst, header.ProtoICMPv6)
}

func decodeRedirect(ip header.IP, target netip.Addr, o ndOptions) (Message, error) {
	icmp := header.ICMP(ip[header.IPv6Size:])
	m := &Redirect{
		Src: ip.Src(), Dst: ip.Dst(), Predirect: icmp.Code() == codePredirect,
		Target: target, PrefixLength: int(uint8(icmp.Info())), Destination: addrAt(icmp[24:]),
		Links: o.links, Timestamp: o.timestamp, Nonce: o.nonce, Trigger: o.trigger,
	}
	prefix := m.Prefix()
	if prefix.Addr().Is4() && [12]byte(icmp[24:]) == [12]byte{} {
		m.Destination = netip.AddrFrom4([4]byte(icmp[36:]))
	}
	switch {
	case len(ip) > header.MinMTU6:
		return nil, malformed("redirection is longer than 1280 bytes")
	case !prefix.IsValid():
		return nil, malformed("target and prefix length name no prefix")
	case m.Destination.Is4() != prefix.Addr().Is4():
		return nil, malformed("destination and target are of different families")
	case m.Destination.IsMulticast() || m.Dst.IsMulticast():
		return nil, malformed("destination is multicast")
	}
	return m, nil
}
