package message

import (
	"math"
	"net/netip"
	"time"

	"cairn/internal/header"
)

// DHCPType is a DHCPv6 message type (RFC 8415 section 7.3).
type DHCPType uint8

// The messages of prefix delegation with Rapid Commit.
const (
	Solicit DHCPType = 1
	Renew   DHCPType = 5
	Rebind  DHCPType = 6
	Reply   DHCPType = 7
	Release DHCPType = 8
)

// Status is a DHCPv6 status code (RFC 8415 section 21.13).
type Status uint16

// The outcomes that a Reply reports.
const (
	Success       Status = 0
	UnspecFail    Status = 1
	NoBinding     Status = 3
	NoPrefixAvail Status = 6
)

// Option codes (RFC 8415 section 21, RFC 6939).
const (
	optionClientID    = 1
	optionServerID    = 2
	optionElapsed     = 8
	optionAuth        = 11
	optionUnicast     = 12
	optionStatus      = 13
	optionRapidCommit = 14
	optionVendor      = 17
	optionIAPD        = 25
	optionIAPrefix    = 26
	optionCLLA        = 79
)

const (
	clientPort = 546
	serverPort = 547
	dhcpOffset = header.IPv6Size + header.UDPSize

	enterprise   = 45282                      // AERO's enterprise number
	duidPrefix   = "\x00\x02\x00\x00\xb0\xe2" // DUID-EN, and that number
	hardwareType = 36                         // in a CLLAO
	iaid         = 1                          // a Client has one IA_PD, for all its prefixes
	elapsedUnit  = 10 * time.Millisecond
	mappedBits   = 96 // before the IPv4 address in ::ffff:a.b.c.d
)

// MaxClientID is the length of the longest ClientID, which fills a DUID.
const MaxClientID = 130 - len(duidPrefix)

// DHCP is a DHCPv6 message (section 3.11). A field's zero value stands for
// the absence of its option.
type DHCP struct {
	Src, Dst    netip.Addr
	Type        DHCPType
	Transaction uint32 // 24 bits
	ClientID    string // sent as a DUID-EN; every message has one
	ServerID    uint32 // the ID of fe80::ID, sent likewise; a Reply must have one
	RapidCommit bool   // in a Solicit, and in the Reply to it

	// Prefixes are those delegated, or those that a Client holds or hopes for.
	Prefixes []netip.Prefix
	Lifetime time.Duration // of them all, in whole seconds
	T1, T2   time.Duration // until the Client should Renew, and Rebind

	// From a Client.
	Elapsed time.Duration // since the exchange began
	Links   []Link        // CLLAOs
	// For is the underlay address of the Server that the message is meant for,
	// so that it cannot be replayed to another. Only Sign sends it.
	For netip.Addr

	// In a Reply.
	Status  Status
	Unicast netip.Addr     // the Server's fe80::ID
	ASPs    []netip.Prefix // the overlay's prefixes, none longer than /64

	// Counter must rise with each message under one secret. Only Sign sends it.
	Counter uint64

	signature signature
}

// Encode returns the message unsigned. See Sign.
func (m *DHCP) Encode() []byte { return m.seal(m.body()) }

func (m *DHCP) seal(b []byte) []byte {
	src, dst := m.Type.ports()
	header.UDP(b[header.IPv6Size:]).Put(src, dst, len(b)-header.IPv6Size)
	return seal(b, m.Src, m.Dst, header.ProtoUDP)
}

func (t DHCPType) ports() (src, dst uint16) {
	if t == Reply {
		return serverPort, clientPort
	}
	return clientPort, serverPort
}

// body returns room for the headers, and the message without a signature.
func (m *DHCP) body() []byte {
	var scratch [160]byte
	value := scratch[:0]

	b := be.AppendUint32(make([]byte, dhcpOffset, 384), uint32(m.Type)<<24|m.Transaction&0xffffff)
	b = appendOption(b, optionClientID, append(append(value, duidPrefix...), m.ClientID...))
	if m.ServerID != 0 {
		b = appendOption(b, optionServerID, be.AppendUint32(append(value, duidPrefix...), m.ServerID))
	}
	if m.Type != Reply {
		b = appendOption(b, optionElapsed, be.AppendUint16(value, uint16(count(m.Elapsed, elapsedUnit, math.MaxUint16))))
	}
	if m.RapidCommit {
		b = appendOption(b, optionRapidCommit, nil)
	}
	if m.Type != Reply || len(m.Prefixes) > 0 || m.Status.concernsIA() {
		b = appendOption(b, optionIAPD, m.appendIAPD(value))
	}
	if m.Type == Reply && !m.Status.concernsIA() {
		b = appendOption(b, optionStatus, be.AppendUint16(value, uint16(m.Status)))
	}
	for _, link := range m.Links {
		b = appendOption(b, optionCLLA, append(value, 0, hardwareType, link.ID, link.Preference))
	}
	if m.Unicast.IsValid() {
		b = appendOption(b, optionUnicast, appendAddr(value, m.Unicast))
	}
	if len(m.ASPs) > 0 {
		b = appendOption(b, optionVendor, appendASPs(value, m.ASPs))
	}
	return b
}

// concernsIA reports whether the status goes inside the IA_PD (RFC 8415 section 18.3).
func (s Status) concernsIA() bool { return s == NoBinding || s == NoPrefixAvail }

func (m *DHCP) appendIAPD(b []byte) []byte {
	b = appendSeconds(appendSeconds(be.AppendUint32(b, iaid), m.T1), m.T2)
	for _, prefix := range m.Prefixes {
		bits := prefix.Bits()
		if prefix.Addr().Is4() {
			bits += mappedBits
		}
		value := appendSeconds(appendSeconds(make([]byte, 0, 25), m.Lifetime), m.Lifetime) // preferred, valid
		b = appendOption(b, optionIAPrefix, appendAddr(append(value, uint8(bits)), prefix.Addr()))
	}
	if m.Status.concernsIA() {
		b = appendOption(b, optionStatus, be.AppendUint16(nil, uint16(m.Status)))
	}
	return b
}

// appendASPs writes the bare records of the draft's figure 6, which are not
// the sub-options that RFC 8415 expects in a vendor option.
func appendASPs(b []byte, asps []netip.Prefix) []byte {
	b = be.AppendUint32(b, enterprise)
	for _, asp := range asps {
		b = be.AppendUint64(be.AppendUint32(b, uint32(min(asp.Bits(), 64))), embed(asp.Masked().Addr()))
	}
	return b
}

func appendSeconds(b []byte, d time.Duration) []byte {
	return be.AppendUint32(b, count(d, time.Second, math.MaxUint32))
}

func appendOption(b []byte, code uint16, value []byte) []byte {
	return append(be.AppendUint16(be.AppendUint16(b, code), uint16(len(value))), value...)
}
