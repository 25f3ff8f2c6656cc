package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// A Ping is one echo request. Only To is required.
type Ping struct {
	To, From     string
	Size         int // of the whole IP packet
	TTL          int
	TrafficClass int
	DF           bool // fragment nowhere, whatever path MTU the host has learned
}

// An Outcome is the kind of answer that a ping got.
type Outcome string

// The outcomes are the same for both families.
const (
	Echoed          Outcome = "echo reply"
	TimeExceeded    Outcome = "time exceeded"
	TooBig          Outcome = "packet too big"
	NetUnreachable  Outcome = "network unreachable"
	HostUnreachable Outcome = "host unreachable"
	Prohibited      Outcome = "prohibited"
	OtherError      Outcome = "other ICMP error"
)

// A Reply is an echo reply, or an ICMP error that quotes the request.
type Reply struct {
	Outcome    Outcome
	From       netip.Addr
	Type, Code uint8
	MTU        int // with TooBig
	TTL        int // on arrival
	RTT        time.Duration
}

func (r Reply) String() string { return fmt.Sprintf("%s from %s", r.Outcome, r.From) }

const icmpHeaderLen = 8

// icmpFamily holds what differs between ICMP and ICMPv6.
type icmpFamily struct {
	network             string
	headerLen           int
	request             icmp.Type
	level               int
	ttl, class, recvTTL int // socket options
	discover            int
	outcome             func(kind, code uint8) Outcome
}

var (
	icmp4 = icmpFamily{
		"ip4:1", ipv4.HeaderLen, ipv4.ICMPTypeEcho,
		unix.IPPROTO_IP, unix.IP_TTL, unix.IP_TOS, unix.IP_RECVTTL, unix.IP_MTU_DISCOVER, outcome4,
	}
	icmp6 = icmpFamily{
		"ip6:58", ipv6.HeaderLen, ipv6.ICMPTypeEchoRequest,
		unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_TCLASS, unix.IPV6_RECVHOPLIMIT, unix.IPV6_MTU_DISCOVER, outcome6,
	}
)

// Ping sends one request, never repeats it, and waits for the answer until ctx
// ends or Patience does.
func (h *Host) Ping(ctx context.Context, p Ping) (Reply, error) {
	reply, err := h.ping(ctx, p)
	if err != nil {
		return Reply{}, fmt.Errorf("ping %s from %s: %w", p.To, h.name, err)
	}
	return reply, nil
}

func (h *Host) ping(ctx context.Context, p Ping) (Reply, error) {
	to, err := netip.ParseAddr(p.To)
	if err != nil {
		return Reply{}, err
	}
	family := &icmp6
	if to.Is4() {
		family = &icmp4
	}
	var conn *net.IPConn
	err = h.Do(func() (err error) {
		conn, err = net.ListenIP(family.network, &net.IPAddr{IP: net.ParseIP(p.From)})
		return err
	})
	if err != nil {
		return Reply{}, err
	}
	ctx, release := closeWhenDone(ctx, conn)
	defer release()
	if err := family.configure(conn, p); err != nil {
		return Reply{}, err
	}

	request, err := family.echoRequest(p.Size)
	if err != nil {
		return Reply{}, err
	}
	sent := time.Now()
	if _, err := conn.WriteToIP(request, &net.IPAddr{IP: to.AsSlice()}); err != nil {
		return Reply{}, err
	}
	reply, err := family.awaitReply(conn, request)
	reply.RTT = time.Since(sent)
	return reply, blame(ctx, err)
}

func (f *icmpFamily) configure(conn *net.IPConn, p Ping) error {
	options := map[int]int{f.recvTTL: 1, f.class: p.TrafficClass, f.discover: unix.IP_PMTUDISC_DONT}
	if p.DF {
		options[f.discover] = unix.IP_PMTUDISC_PROBE // IPv6 uses the same values
	}
	if p.TTL != 0 {
		options[f.ttl] = p.TTL
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var errs error
	err = raw.Control(func(fd uintptr) {
		for option, value := range options {
			errs = errors.Join(errs, unix.SetsockoptInt(int(fd), f.level, option, value))
		}
	})
	return errors.Join(err, errs)
}

// echoRequest has a random identifier, sequence number and payload, so that
// nothing else can pass for its answer.
func (f *icmpFamily) echoRequest(size int) ([]byte, error) {
	payload := 56
	if size != 0 {
		payload = size - f.headerLen - icmpHeaderLen
	}
	if payload < 0 {
		return nil, fmt.Errorf("%d bytes cannot hold the headers", size)
	}
	body := make([]byte, 4+payload)
	_, _ = rand.Read(body) // never fails
	return (&icmp.Message{Type: f.request, Body: &icmp.RawBody{Data: body}}).Marshal(nil)
}

func (f *icmpFamily) awaitReply(conn *net.IPConn, request []byte) (Reply, error) {
	buf, control := make([]byte, 1<<16), make([]byte, unix.CmsgSpace(4))
	for {
		n, _, _, from, err := conn.ReadMsgIP(buf, control)
		if err != nil {
			return Reply{}, err
		}
		message := buf[:n]
		if f == &icmp4 {
			// An IPv4 raw socket gets the IP header too, and bad checksums.
			if message = skipIP(message); !checksumValid(message) {
				continue
			}
		}
		if len(message) < icmpHeaderLen {
			continue
		}
		r := Reply{Outcome: f.outcome(message[0], message[1]), Type: message[0], Code: message[1]}
		if !answers(r.Outcome, message, request) {
			continue
		}
		r.From, _ = netip.AddrFromSlice(from.IP)
		r.From = r.From.Unmap()
		r.TTL = int(binary.NativeEndian.Uint32(control[unix.CmsgLen(0):]))
		if r.Outcome == TooBig {
			r.MTU = int(binary.BigEndian.Uint16(message[6:]))
		}
		return r, nil
	}
}

// answers reports whether message echoes the request exactly, or quotes it.
func answers(outcome Outcome, message, request []byte) bool {
	if outcome == Echoed {
		return bytes.Equal(message[4:], request[4:])
	}
	quoted := skipIP(message[icmpHeaderLen:])
	return len(quoted) >= icmpHeaderLen && bytes.Equal(quoted[4:icmpHeaderLen], request[4:icmpHeaderLen])
}
