package lab

import (
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// The probes judge Cairn's packets, so they share no parser with it.

// outcome4 names the messages of RFC 792 and RFC 1812 5.2.7.1.
func outcome4(kind, code uint8) Outcome {
	unreachable := map[uint8]Outcome{0: NetUnreachable, 1: HostUnreachable, 4: TooBig, 13: Prohibited}
	switch t := ipv4.ICMPType(kind); {
	case t == ipv4.ICMPTypeEchoReply:
		return Echoed
	case t == ipv4.ICMPTypeTimeExceeded:
		return TimeExceeded
	case t == ipv4.ICMPTypeDestinationUnreachable && unreachable[code] != "":
		return unreachable[code]
	}
	return OtherError
}

// outcome6 names the messages of RFC 4443.
func outcome6(kind, code uint8) Outcome {
	unreachable := map[uint8]Outcome{0: NetUnreachable, 1: Prohibited, 3: HostUnreachable}
	switch t := ipv6.ICMPType(kind); {
	case t == ipv6.ICMPTypeEchoReply:
		return Echoed
	case t == ipv6.ICMPTypeTimeExceeded:
		return TimeExceeded
	case t == ipv6.ICMPTypePacketTooBig:
		return TooBig
	case t == ipv6.ICMPTypeDestinationUnreachable && unreachable[code] != "":
		return unreachable[code]
	}
	return OtherError
}

// skipIP returns what follows a packet's IP header and any fragment header.
func skipIP(packet []byte) []byte {
	const fragmentHeaderLen = 8
	if len(packet) < ipv4.HeaderLen {
		return nil
	}
	n := ipv6.HeaderLen
	if packet[0]>>4 == ipv4.Version {
		n = int(packet[0]&0x0f) * 4
	} else if packet[6] == unix.IPPROTO_FRAGMENT {
		n += fragmentHeaderLen
	}
	return packet[min(n, len(packet)):]
}

// checksumValid applies RFC 1071.
func checksumValid(message []byte) bool {
	sum := 0
	for i, b := range message {
		sum += int(b) << (8 * (1 - i%2))
	}
	return sum != 0 && sum%0xffff == 0
}
