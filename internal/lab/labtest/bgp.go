package labtest

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/internal/lab"
)

// The types of BGP message.
const (
	BGPOpen = iota + 1
	BGPUpdate
	BGPNotification
	BGPKeepalive
	BGPRefresh
)

// BGPMessage makes a message whose body is the parts.
func BGPMessage(kind byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(bytes.Repeat([]byte{0xff}, 16), be16(19+len(body)), []byte{kind}, body)
}

// BGPGreeting is an OPEN for IPv4 and IPv6 unicast, with any further capabilities.
func BGPGreeting(asn uint32, id netip.Addr, capabilities ...byte) []byte {
	const asTrans, holdTime = 23456, 90
	all := slices.Concat([]byte{1, 4, 0, 1, 0, 1, 1, 4, 0, 2, 0, 1, 2, 0, 65, 4}, binary.BigEndian.AppendUint32(nil, asn), capabilities)
	return BGPMessage(BGPOpen, []byte{4}, be16(asTrans), be16(holdTime), id.AsSlice(), []byte{byte(len(all) + 2), 2, byte(len(all))}, all)
}

// BGPAttribute makes a path attribute.
func BGPAttribute(flags, kind byte, value ...byte) []byte {
	const extendedLength = 0x10
	return slices.Concat([]byte{flags | extendedLength, kind}, be16(len(value)), value)
}

// BGPPath is the attributes that every IPv4 route needs.
func BGPPath(asn uint32, nextHop netip.Addr) []byte {
	return slices.Concat(BGPAttribute(0x40, 1, 0), BGPAttribute(0x40, 2, binary.BigEndian.AppendUint32([]byte{2, 1}, asn)...), BGPAttribute(0x40, 3, nextHop.AsSlice()...))
}

// BGPPrefixes encodes a list of prefixes.
func BGPPrefixes(prefixes ...netip.Prefix) (list []byte) {
	for _, p := range prefixes {
		list = append(append(list, byte(p.Bits())), p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
	}
	return list
}

// BGPRoutes makes an UPDATE.
func BGPRoutes(withdrawn, attributes, announced []byte) []byte {
	return BGPMessage(BGPUpdate, be16(len(withdrawn)), withdrawn, be16(len(attributes)), attributes, announced)
}

func be16(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }

// A BGPScript is a neighbour that says only what its test tells it to. It sends
// no keepalives, and reads only when asked.
type BGPScript struct {
	*net.TCPConn
	t testing.TB
}

// TryBGP connects from one of the host's addresses and reads the speaker's OPEN.
// It returns nil if the speaker will not have it.
func (h *Host) TryBGP(from, to string) *BGPScript {
	h.t.Helper()
	s := &BGPScript{t: h.t}
	at := func(addr string, port int) *net.TCPAddr { return &net.TCPAddr{IP: net.ParseIP(addr), Port: port} }
	if h.Host.Do(func() (err error) { s.TCPConn, err = net.DialTCP("tcp", at(from, 0), at(to, 179)); return err }) != nil {
		return nil
	}
	if kind, _, _ := s.read(); kind != BGPOpen {
		s.Close()
		return nil
	}
	h.t.Cleanup(func() { s.Close() })
	return s
}

// DialBGP is TryBGP until it works.
func (h *Host) DialBGP(from, to string) (s *BGPScript) {
	h.t.Helper()
	Eventually(h.t, to+" to take a BGP connection from "+from, func() bool { s = h.TryBGP(from, to); return s != nil })
	return s
}

// PeerBGP is DialBGP over IPv4, and then what establishes the session.
func (h *Host) PeerBGP(from, to string, asn uint32, capabilities ...byte) *BGPScript {
	h.t.Helper()
	s := h.DialBGP(from, to)
	s.Send(BGPGreeting(asn, netip.MustParseAddr(from), capabilities...), BGPMessage(BGPKeepalive))
	return s
}

// Send writes messages, or any other bytes.
func (s *BGPScript) Send(messages ...[]byte) {
	s.t.Helper()
	check(s.t, s.SetWriteDeadline(time.Now().Add(lab.Patience)))
	_, err := s.Write(slices.Concat(messages...))
	check(s.t, err)
}

// Await reads up to a message of the given type, and returns its body.
func (s *BGPScript) Await(kind byte) []byte {
	s.t.Helper()
	for {
		got, body, err := s.read()
		if err != nil {
			s.t.Fatalf("%v waited for a BGP message of type %d: %v", s.LocalAddr(), kind, err)
		}
		if got == kind {
			return body
		}
	}
}

// ExpectNotification requires the session to be ended in the given way.
func (s *BGPScript) ExpectNotification(code, subcode byte) {
	s.t.Helper()
	if body := s.Await(BGPNotification); body[0] != code || body[1] != subcode {
		s.t.Errorf("%v was sent the NOTIFICATION %d/%d, want %d/%d", s.LocalAddr(), body[0], body[1], code, subcode)
	}
}

func (s *BGPScript) read() (kind byte, body []byte, err error) {
	check(s.t, s.SetReadDeadline(time.Now().Add(lab.Patience)))
	var header [19]byte
	if _, err := io.ReadFull(s, header[:]); err != nil {
		return 0, nil, err
	}
	body = make([]byte, int(binary.BigEndian.Uint16(header[16:]))-len(header))
	_, err = io.ReadFull(s, body)
	return header[18], body, err
}
