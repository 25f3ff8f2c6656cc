package labtest

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
)

// Ping sends one request, and returns the echo or the ICMP error that it got.
func (h *Host) Ping(p lab.Ping) lab.Reply {
	h.t.Helper()
	reply, err := h.Host.Ping(h.t.Context(), p)
	check(h.t, err)
	return reply
}

// Expect sends one request, which must get the given outcome from the given address.
func (h *Host) Expect(p lab.Ping, outcome lab.Outcome, from string) lab.Reply {
	h.t.Helper()
	reply := h.Ping(p)
	if reply.Outcome != outcome || reply.From.String() != from {
		h.t.Fatalf("%s: ping %+v: got %v (type %d, code %d), want %s from %s",
			h.Name(), p, reply, reply.Type, reply.Code, outcome, from)
	}
	return reply
}

// Reach requires the very first ping to each address to be echoed.
func (h *Host) Reach(addrs ...string) {
	h.t.Helper()
	for _, addr := range addrs {
		h.Expect(lab.Ping{To: addr}, lab.Echoed, addr)
	}
}

// Try pings with a short wait, for use in Eventually or beside a drop counter.
// Silence gives the empty outcome, which on a busy machine proves nothing alone.
func (h *Host) Try(p lab.Ping) lab.Outcome {
	h.t.Helper()
	ctx, cancel := context.WithTimeout(h.t.Context(), 300*time.Millisecond)
	defer cancel()
	reply, err := h.Host.Ping(ctx, p)
	if !errors.Is(err, lab.ErrNoAnswer) {
		check(h.t, err)
	}
	return reply.Outcome
}

// Transfer echoes size bytes over TCP off addr in the host to, and checks their hash.
func (h *Host) Transfer(to *Host, addr string, size int64) {
	h.t.Helper()
	_, err := h.Host.Transfer(h.t.Context(), to.Host, addr, size)
	check(h.t, err)
}

// Datagram requires one UDP datagram to reach addr in the host to.
func (h *Host) Datagram(to *Host, addr string, size int) {
	h.t.Helper()
	check(h.t, h.Host.Datagram(h.t.Context(), to.Host, addr, size))
}

// A Tap is a lab.Tap that speaks gopacket.
type Tap struct {
	tap            *lab.Tap
	host           *Host
	received, sent []gopacket.Packet
}

// Tap records an interface's frames until the test ends.
func (h *Host) Tap(name string) *Tap {
	h.t.Helper()
	tap, err := h.Host.Tap(name)
	check(h.t, err)
	h.t.Cleanup(func() { check(h.t, tap.Close()) })
	return &Tap{tap: tap, host: h}
}

func (t *Tap) collect() {
	t.host.t.Helper()
	frames, err := t.tap.Frames()
	check(t.host.t, err)
	for _, f := range frames {
		packet := gopacket.NewPacket(f.Bytes, layers.LayerTypeEthernet, gopacket.NoCopy)
		if f.Outgoing {
			t.sent = append(t.sent, packet)
		} else {
			t.received = append(t.received, packet)
		}
	}
}

// Received returns the packets that have come in so far and that match.
func (t *Tap) Received(match func(gopacket.Packet) bool) []gopacket.Packet {
	t.host.t.Helper()
	t.collect()
	return filter(t.received, match)
}

// Sent returns the packets that have gone out so far and that match.
func (t *Tap) Sent(match func(gopacket.Packet) bool) []gopacket.Packet {
	t.host.t.Helper()
	t.collect()
	return filter(t.sent, match)
}

// Await returns the first matching packet to have come in, waiting if need be.
func (t *Tap) Await(what string, match func(gopacket.Packet) bool) gopacket.Packet {
	t.host.t.Helper()
	Eventually(t.host.t, what, func() bool { return len(t.Received(match)) > 0 })
	return t.Received(match)[0]
}

// Send transmits one frame, with its lengths and checksums filled in.
func (t *Tap) Send(frame ...gopacket.SerializableLayer) {
	t.host.t.Helper()
	check(t.host.t, t.tap.Send(Serialize(t.host.t, frame...)))
}

func filter(packets []gopacket.Packet, match func(gopacket.Packet) bool) []gopacket.Packet {
	var kept []gopacket.Packet
	for _, p := range packets {
		if match(p) {
			kept = append(kept, p)
		}
	}
	return kept
}

// Serialize builds a packet from its layers, outermost first, filling in lengths
// and checksums.
func Serialize(t testing.TB, stack ...gopacket.SerializableLayer) []byte {
	t.Helper()
	var network gopacket.NetworkLayer
	for _, layer := range stack {
		switch l := layer.(type) {
		case gopacket.NetworkLayer:
			network = l
		case interface {
			SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
		}:
			check(t, l.SetNetworkLayerForChecksum(network))
		}
	}
	buf := gopacket.NewSerializeBuffer()
	check(t, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...))
	return buf.Bytes()
}
