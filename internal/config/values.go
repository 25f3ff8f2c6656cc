package config

import (
	"errors"
	"net/netip"
	"strings"
	"time"
)

// Duration is a time.Duration written as text, such as "90s".
type Duration time.Duration

func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if err != nil {
		return errors.New(`not a duration; write a number and a unit, such as "90s" or "2m"`)
	}
	*d = Duration(parsed)
	return nil
}

// Secret is text that fmt, JSON and logs show only as a placeholder. Convert
// it to a string to use it, or to hand it to another process.
type Secret string

const redacted = "(hidden)"

func (Secret) String() string { return redacted }

// GoString implements fmt.GoStringer.
func (Secret) GoString() string { return redacted }

// MarshalText implements encoding.TextMarshaler.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// Endpoint is an address, with a UDP port unless Port is 0.
type Endpoint struct {
	Addr netip.Addr
	Port uint16
}

func (e Endpoint) String() string {
	if e.Port == 0 {
		return e.Addr.String()
	}
	return netip.AddrPortFrom(e.Addr, e.Port).String()
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *Endpoint) UnmarshalText(text []byte) error {
	trimmed := strings.TrimSpace(string(text))
	if both, err := netip.ParseAddrPort(trimmed); err == nil && both.Port() != 0 {
		*e = Endpoint{both.Addr(), both.Port()}
		return nil
	}
	addr, err := ParseAddr(trimmed)
	if err != nil && (strings.HasPrefix(trimmed, "[") || strings.Count(trimmed, ":") == 1) {
		return errors.New(`not an address and a port from 1 to 65535; write one such as "192.0.2.1:8060" or "[2001:db8::1]:8060"`)
	}
	*e = Endpoint{Addr: addr}
	return err
}
