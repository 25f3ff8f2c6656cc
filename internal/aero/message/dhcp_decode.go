package message

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"cairn/internal/header"
)

// decodeDHCP reads a message from a sender who is not yet authenticated, so it
// looks into no option but AERO's own, and never recurses.
func decodeDHCP(ip header.IP) (Message, error) {
	udp, body := header.UDP(ip[header.IPv6Size:]), ip[dhcpOffset:]
	switch {
	case udp.DstPort() != clientPort && udp.DstPort() != serverPort:
		return nil, fmt.Errorf("%w: UDP port %d", ErrUnsupported, udp.DstPort())
	case udp.Length() != len(udp) || udp.Checksum() == 0 || len(body) < 4:
		return nil, malformed("UDP datagram has a wrong length or no checksum")
	}
	m := &DHCP{Src: ip.Src(), Dst: ip.Dst(), Type: DHCPType(body[0]), Transaction: be.Uint32(body) & 0xffffff}
	switch m.Type {
	case Solicit, Renew, Rebind, Release, Reply:
	default:
		return nil, fmt.Errorf("%w: DHCPv6 type %d", ErrUnsupported, m.Type)
	}

	var seen [optionIAPD + 1]bool
	err := eachOption(body[4:], func(code uint16, value []byte, after int) error {
		if int(code) < len(seen) && code != optionVendor {
			if seen[code] {
				return malformed("option is repeated")
			}
			seen[code] = true
		}
		if code == optionAuth {
			return m.decodeAuth(value, body, len(body)-after)
		}
		return m.decodeOption(code, value)
	})
	switch _, port := m.Type.ports(); {
	case err != nil:
		return nil, err
	case port != udp.DstPort():
		return nil, malformed("message type does not match the UDP port")
	case m.ClientID == "":
		return nil, malformed("no client identifier")
	case m.Type == Reply && m.ServerID == 0:
		return nil, malformed("reply has no server identifier")
	}
	if err := distinct(m.Links); err != nil {
		return nil, err
	}
	return m, nil
}

// eachOption visits options, giving the number of bytes that follow each.
func eachOption(b []byte, visit func(code uint16, value []byte, after int) error) error {
	for len(b) > 0 {
		if len(b) < 4 || int(be.Uint16(b[2:])) > len(b)-4 {
			return malformed("option has an impossible length")
		}
		end := 4 + int(be.Uint16(b[2:]))
		if err := visit(be.Uint16(b), b[4:end], len(b)-end); err != nil {
			return err
		}
		b = b[end:]
	}
	return nil
}

// decodeOption skips options that it does not know.
func (m *DHCP) decodeOption(code uint16, value []byte) error {
	var ok bool
	switch code {
	case optionClientID:
		m.ClientID, ok = strings.CutPrefix(string(value), duidPrefix)
		ok = ok && len(m.ClientID) <= MaxClientID
	case optionServerID:
		if ok = len(value) == len(duidPrefix)+4 && strings.HasPrefix(string(value), duidPrefix); ok {
			m.ServerID = be.Uint32(value[len(duidPrefix):])
		}
	case optionElapsed:
		if ok = len(value) == 2 && m.Type != Reply; ok {
			m.Elapsed = time.Duration(be.Uint16(value)) * elapsedUnit
		}
	case optionRapidCommit:
		m.RapidCommit, ok = true, len(value) == 0
	case optionIAPD:
		if ok = len(value) >= 12; ok {
			return m.decodeIAPD(value)
		}
	case optionStatus:
		if ok = len(value) >= 2 && m.Type == Reply; ok && m.Status == Success {
			m.Status = Status(be.Uint16(value))
		}
	case optionCLLA:
		if ok = len(value) == 4 && be.Uint16(value) == hardwareType; ok {
			m.Links = append(m.Links, Link{ID: value[2], Preference: value[3]})
		}
	case optionUnicast:
		if ok = len(value) == 16 && onLink(addrAt(value)); ok {
			m.Unicast = addrAt(value)
		}
	case optionVendor:
		ok = len(value) >= 4 && (be.Uint32(value) != enterprise || m.decodeASPs(value[4:]))
	default:
		return nil
	}
	if !ok {
		return malformed(fmt.Sprintf("DHCPv6 option %d is invalid", code))
	}
	return nil
}

func (m *DHCP) decodeIAPD(value []byte) error {
	err := eachOption(value[12:], func(code uint16, value []byte, _ int) error {
		switch code {
		case optionStatus:
			return m.decodeOption(code, value)
		case optionIAPrefix:
			return m.decodeIAPrefix(value)
		}
		return nil
	})
	if len(m.Prefixes) > 0 {
		m.T1, m.T2 = secondsAt(value[4:]), secondsAt(value[8:])
	}
	return err
}

func (m *DHCP) decodeIAPrefix(value []byte) error {
	if len(value) < 25 {
		return malformed("truncated IA prefix")
	}
	addr, bits := addrAt(value[9:]), int(value[8])
	if addr.Is4In6() {
		addr, bits = addr.Unmap(), bits-mappedBits
	}
	prefix := netip.PrefixFrom(addr, bits)
	if !delegable(prefix) {
		return malformed("IA prefix is longer than /64, or has bits set beyond its length")
	}
	if valid := secondsAt(value[4:]); len(m.Prefixes) == 0 || valid < m.Lifetime {
		m.Lifetime = valid
	}
	m.Prefixes = addPrefix(m.Prefixes, prefix)
	return nil
}

func (m *DHCP) decodeASPs(records []byte) bool {
	const size = 12
	for ; len(records) >= size; records = records[size:] {
		asp, ok := extractPrefix(be.Uint64(records[4:]), int(records[3]))
		if !ok {
			return false
		}
		m.ASPs = addPrefix(m.ASPs, asp)
	}
	return len(records) == 0
}

func secondsAt(b []byte) time.Duration { return time.Duration(be.Uint32(b)) * time.Second }

// addPrefix allocates once for the usual few.
func addPrefix(list []netip.Prefix, p netip.Prefix) []netip.Prefix {
	if list == nil {
		list = make([]netip.Prefix, 0, 4)
	}
	return append(list, p)
}
