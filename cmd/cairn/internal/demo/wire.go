package demo

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
)

const aeroPort = 8060

// A sighting is a packet as it crossed a link.
type sighting struct {
	headers             []string // one line for each IP header, outermost first
	source, destination string   // of the outermost header
	inner               string   // the innermost header's addresses, which no hop changes
	tunnelled           bool
	kind                string // of the innermost packet, if it is one that a demo shows
}

// A lookout is an interface to watch. It cannot be a Cairn port, whose frames
// bypass the kernel.
type lookout struct {
	host *lab.Host
	name string
}

// record returns the frames that each lookout saw while do ran.
func (s *stage) record(lookouts []lookout, do func()) (seen [][]lab.Frame) {
	var taps []*lab.Tap
	defer func() {
		for _, tap := range taps {
			_ = tap.Close()
		}
	}()
	for _, l := range lookouts {
		tap, err := l.host.Tap(l.name)
		s.check(err)
		taps = append(taps, tap)
	}
	do()
	for _, tap := range taps {
		frames, err := tap.Frames()
		s.check(err)
		seen = append(seen, frames)
	}
	return seen
}

// follow pings, and returns the request as each lookout saw it.
func (s *stage) follow(from *lab.Host, to string, lookouts ...lookout) (seen []sighting, reply lab.Reply) {
	for i, frames := range s.record(lookouts, func() { reply = s.ping(from, lab.Ping{To: to}) }) {
		for _, frame := range frames {
			if packet := decode(frame.Bytes, layers.LayerTypeEthernet); packet.kind == echoRequest {
				seen = append(seen, packet)
				break
			}
		}
		s.require(len(seen) == i+1, "the ping was answered, but did not pass %s", lookouts[i].host.Name())
	}
	return seen, reply
}

func decode(data []byte, first gopacket.LayerType) sighting {
	var s sighting
	ip := func(version int, flow gopacket.Flow, ttl uint8) {
		s.source, s.destination, s.inner = flow.Src().String(), flow.Dst().String(), flow.String()
		s.headers = append(s.headers, fmt.Sprintf("IPv%d %s → %s  ttl %d", version, flow.Src(), flow.Dst(), ttl))
	}
	message := func(kind, detail string) {
		if s.kind = kind; detail != "" {
			s.headers = append(s.headers, detail)
		}
	}
	for _, layer := range gopacket.NewPacket(data, first, gopacket.NoCopy).Layers() {
		switch l := layer.(type) {
		case *layers.IPv4:
			ip(4, l.NetworkFlow(), l.TTL)
		case *layers.IPv6:
			ip(6, l.NetworkFlow(), l.HopLimit)
		case *layers.ICMPv4:
			if l.TypeCode.Type() == layers.ICMPv4TypeEchoRequest {
				s.kind = echoRequest
			}
		case *layers.ICMPv6:
			if l.TypeCode.Type() == layers.ICMPv6TypeEchoRequest {
				s.kind = echoRequest
			} else {
				message(describeND(l))
			}
		case *layers.DHCPv6:
			message(describeDHCP(l))
		case *layers.UDP:
			if l.DstPort == aeroPort && len(l.Payload) > 0 {
				return s.carrying(l.Payload)
			}
		}
	}
	return s
}

// carrying adds the packet inside an AERO tunnel.
func (s sighting) carrying(payload []byte) sighting {
	first := layers.LayerTypeIPv6
	if payload[0]>>4 == 4 {
		first = layers.LayerTypeIPv4
	}
	inner := decode(payload, first)
	s.headers[len(s.headers)-1] += fmt.Sprintf("  UDP %d", aeroPort)
	for depth, h := range inner.headers {
		s.headers = append(s.headers, strings.Repeat("  ", depth)+"└ "+h)
	}
	s.tunnelled, s.kind, s.inner = true, inner.kind, inner.inner
	return s
}

func describeDecision(d lab.Decision) string {
	text := d.Prefix + ": " + d.Action
	if len(d.Via) > 0 {
		text += " via " + strings.Join(d.Via, ", ")
	}
	return text
}

func describeDrops(drops map[string]uint64) string {
	if len(drops) == 0 {
		return "none"
	}
	var parts []string
	for _, reason := range slices.Sorted(maps.Keys(drops)) {
		parts = append(parts, fmt.Sprintf("%d %s", drops[reason], reason))
	}
	return strings.Join(parts, ", ")
}
