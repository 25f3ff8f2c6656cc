package rig

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"testing"

	"cairn/internal/fib"
	"cairn/internal/stats"
)

// Result is all that one step caused. Its checks end the test when they fail,
// and return the result so that they can be chained.
type Result struct {
	Out      []Sent // by port, then in order
	Host     [][]byte
	Asked    []netip.Addr
	Arrivals []uint8    // beside Asked, the ports that caused the searches
	Punts    []fib.Punt // other than for a MAC address
	Drops    Drops
	tb       testing.TB
}

// Drops counts packets by reason.
type Drops map[stats.Drop]int

// MinFrame is the size to which Ethernet pads a frame.
const MinFrame = 60

// Sent is a frame that left.
type Sent struct {
	Port  int
	Frame []byte
}

func (s Sent) String() string {
	return fmt.Sprintf("port %d, %d bytes, %.200x", s.Port, len(s.Frame), s.Frame)
}

// IP returns the packet in the frame.
func (s Sent) IP() []byte { return s.Frame[14:] }

// Dropped checks that exactly these drops were counted, one for each mention.
func (r Result) Dropped(reasons ...stats.Drop) Result {
	r.tb.Helper()
	want := Drops{}
	for _, reason := range reasons {
		want[reason]++
	}
	if !maps.Equal(r.Drops, want) {
		r.tb.Fatalf("drops are %v, want %v", r.Drops, want)
	}
	return r
}

// Count checks how many frames left.
func (r Result) Count(n int) Result {
	r.tb.Helper()
	if len(r.Out) != n {
		r.tb.Fatalf("%d frames left, want %d; drops are %v", len(r.Out), n, r.Drops)
	}
	return r
}

// First decodes the first frame that left, for the fields that are the
// router's to choose.
func (r Result) First() Packet {
	r.tb.Helper()
	if len(r.Out) == 0 {
		r.tb.Fatalf("no frame left; drops are %v", r.Drops)
	}
	return Decode(r.Out[0].IP())
}

// Sends checks, byte for byte, that just these packets went to a neighbour.
func (r Result) Sends(port, host int, packets ...Packet) Result {
	r.tb.Helper()
	r.Count(len(packets))
	for i, p := range packets {
		want := ethernet(MAC(port, host), MAC(port, Router), p.Bytes())
		want = append(want, make([]byte, max(MinFrame-len(want), 0))...)
		if got := r.Out[i]; got.Port != port || !bytes.Equal(got.Frame, want) {
			r.tb.Fatalf("frame %d:\n got port %d, %d bytes, %.120x\nwant port %d, %d bytes, %.120x", i, got.Port, len(got.Frame), got.Frame, port, len(want), want)
		}
	}
	return r
}

// Delivers checks that just these packets went to the host's own stack.
func (r Result) Delivers(packets ...Packet) Result {
	r.tb.Helper()
	if len(r.Host) != len(packets) {
		r.tb.Fatalf("the host got %d packets, want %d; drops are %v", len(r.Host), len(packets), r.Drops)
	}
	for i, p := range packets {
		if !bytes.Equal(r.Host[i], p.Bytes()) {
			r.tb.Fatalf("host packet %d:\n got %.120x\nwant %.120x", i, r.Host[i], p.Bytes())
		}
	}
	return r
}

// Answers checks that the one frame is the error about a packet from WAN.
func (r Result) Answers(about Packet, typ, code, info int) Result {
	r.tb.Helper()
	want := Error(about, typ, code, info)
	want.ID = r.First().ID
	return r.Sends(WAN, Gateway, want)
}

// Error returns the ICMP error that the router's WAN address sends about a packet.
func Error(about Packet, typ, code, info int) Packet {
	p := Packet{Src: V6.Addr(WAN, Router), Dst: about.Src, TTL: 64, Proto: ICMPv6, Type: uint8(typ), Code: uint8(code)}
	room := 1280 - 48
	if about.Src.Is4() {
		p.Src, p.Proto, p.Class, room = V4.Addr(WAN, Router), ICMP, 0xc0, 576-28
	}
	quote := about.Bytes()
	p.Payload = append(binary.BigEndian.AppendUint32(nil, uint32(info)), quote[:min(len(quote), room)]...)
	return p
}
