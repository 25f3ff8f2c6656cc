package tap

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"cairn/internal/api"
	"cairn/internal/header"
)

// Flow is the outermost header of a packet. It is zero if there is none.
type Flow struct {
	api.Packet
	transport          header.Transport
	etr                netip.Addr // of an EAF header
	hasPorts, hasType  bool
	icmpType, icmpCode uint8
}

// Parse reads what it can of any bytes, since a first fragment holds only the
// start of the packet inside it, and a malformed packet is worth showing. It
// returns the tunnelled packet, if there is one.
func (f *Flow) Parse(b []byte) (inner []byte) {
	*f = Flow{}
	ip := header.Cut(b)
	if ip == nil {
		if len(b) < header.IPv4Size || (b[0]>>4 != 4 && (b[0]>>4 != 6 || len(b) < header.IPv6Size)) {
			return nil
		}
		ip = b
	}
	t := ip.Transport()
	if v4 := header.IPv4(ip); !ip.Is6() && v4.IsEAF() {
		t, f.etr = v4.EAFTransport(), v4.ETRAddr()
	}
	f.Src, f.Dst, f.Protocol, f.TTL, f.Length, f.transport = ip.Src(), ip.Dst(), t.Proto, ip.TTL(), len(ip), t
	if t.Offset < header.IPv4Size || !t.Shows(ip, 4) {
		return nil
	}
	switch payload := ip[t.Offset:]; t.Proto {
	case header.ProtoTCP, header.ProtoUDP, header.ProtoSCTP:
		f.hasPorts, f.SrcPort, f.DstPort = true, binary.BigEndian.Uint16(payload), binary.BigEndian.Uint16(payload[2:])
		if t.Proto == header.ProtoUDP && len(payload) > header.UDPSize && f.usesPort(header.AEROPort) {
			return payload[header.UDPSize:]
		}
	case header.ProtoICMP, header.ProtoICMPv6:
		f.hasType, f.icmpType, f.icmpCode = true, payload[0], payload[1]
	case header.ProtoIPv4, header.ProtoIPv6:
		return payload
	}
	return nil
}

func (f *Flow) usesPort(port uint16) bool { return f.SrcPort == port || f.DstPort == port }

// maxNesting is as many headers as the pipeline unwraps, and the one inside.
const maxNesting = 5

// Match reports whether a packet, or one tunnelled in it, passes a filter. It
// leaves the interface to the caller.
func Match(filter *api.Filter, ip []byte) bool {
	var f Flow
	for range maxNesting {
		ip = f.Parse(ip)
		if (within(f.Src, filter.Host) || within(f.Dst, filter.Host)) && within(f.Src, filter.Src) && within(f.Dst, filter.Dst) &&
			(filter.Protocol == 0 || filter.Protocol == f.Protocol) && (filter.Port == 0 || f.usesPort(filter.Port)) {
			return true
		}
		if ip == nil {
			break
		}
	}
	return false
}

func within(addr netip.Addr, p netip.Prefix) bool { return !p.IsValid() || p.Contains(addr) }

var protocolNames = map[uint8]string{
	header.ProtoICMP: "icmp", header.ProtoIPv4: "ipip", header.ProtoTCP: "tcp", header.ProtoUDP: "udp",
	header.ProtoIPv6: "ipv6", 47: "gre", 50: "esp", header.ProtoICMPv6: "icmp6", header.ProtoSCTP: "sctp",
}

// ParseProtocol reads the name or number of an IP protocol.
func ParseProtocol(text string) (uint8, bool) {
	for number, name := range protocolNames {
		if strings.EqualFold(name, text) {
			return number, true
		}
	}
	number, err := strconv.ParseUint(text, 10, 8)
	return uint8(number), err == nil && number != 0
}

// String describes the header on one line.
func (f *Flow) String() string {
	if !f.Src.IsValid() {
		return "no IP header"
	}
	name, known := protocolNames[f.Protocol]
	if !known {
		name = fmt.Sprint("protocol ", f.Protocol)
	}
	text := fmt.Sprintf("%s %s > %s", name, f.Src, f.Dst)
	if f.hasPorts {
		text = fmt.Sprintf("%s %s > %s", name, netip.AddrPortFrom(f.Src, f.SrcPort), netip.AddrPortFrom(f.Dst, f.DstPort))
	}
	if f.hasType {
		text += ", " + f.icmpName()
	}
	if f.etr.IsValid() {
		text += ", for the ETR " + f.etr.String()
	}
	if f.transport.Later {
		text += ", later fragment"
	} else if f.transport.Fragmented {
		text += ", first fragment"
	}
	return fmt.Sprintf("%s, ttl %d, %d bytes", text, f.TTL, f.Length)
}

var icmpNames = map[uint8]map[uint8]string{
	header.ProtoICMP:   {0: "echo reply", 3: "unreachable", 8: "echo request", 11: "time exceeded", 12: "parameter problem"},
	header.ProtoICMPv6: {1: "unreachable", 2: "too big", 3: "time exceeded", 4: "parameter problem", 128: "echo request", 129: "echo reply"},
}

func (f *Flow) icmpName() string {
	name, known := icmpNames[f.Protocol][f.icmpType]
	if !known {
		name = fmt.Sprint("type ", f.icmpType)
	}
	if f.icmpCode != 0 {
		name += fmt.Sprint(" code ", f.icmpCode)
	}
	return name
}
