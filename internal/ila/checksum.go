package ila

import (
	"errors"
	"fmt"
	"slices"
)

// Checksum is how a domain keeps transport checksums valid while a locator
// stands in for the SIR prefix.
type Checksum uint8

// The four modes of Linux's ILA.
const (
	NeutralMap      Checksum = iota // adjust the identifier and set its C-bit
	NeutralMapAuto                  // adjust the identifier; the whole domain assumes so
	AdjustTransport                 // update the TCP, UDP or ICMPv6 checksum
	NoAction                        // leave the checksum wrong until the address is restored
)

var checksumNames = []string{"neutral-map", "neutral-map-auto", "adj-transport", "no-action"}

// String returns Linux's name for the mode.
func (c Checksum) String() string {
	if int(c) >= len(checksumNames) {
		return fmt.Sprintf("Checksum(%d)", uint8(c))
	}
	return checksumNames[c]
}

// MarshalText implements encoding.TextMarshaler.
func (c Checksum) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *Checksum) UnmarshalText(text []byte) error {
	i := slices.Index(checksumNames, string(text))
	if i < 0 {
		return errors.New(`not a checksum mode; use "neutral-map", "neutral-map-auto", "adj-transport" or "no-action"`)
	}
	*c = Checksum(i)
	return nil
}

// Check refuses an identifier that FromWire could not restore exactly.
func (c Checksum) Check(id uint64) error {
	// Ones' complement has two zeros, and a sum always comes back as ffff.
	if (c == NeutralMap || c == NeutralMapAuto) && uint16(id) == 0 {
		return fmt.Errorf("under %s an identifier that ends in 0000 would be restored as ffff; choose another ending", c)
	}
	if c == NeutralMap && id&CBit != 0 {
		return errors.New("neutral-map reserves the identifier's C-bit (0x1000 in the address's fifth group); clear it, or use neutral-map-auto")
	}
	return nil
}
