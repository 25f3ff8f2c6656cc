package ila

import (
	"crypto/sha1" //nolint:gosec // appendix B names it, and nothing secret rests on it
	"encoding/binary"
	"time"
)

const (
	ntpEpoch = 2208988800 // seconds from 1900 to 1970

	// MaxRegistrar is the largest host number that Registered takes.
	MaxRegistrar = 1<<24 - 1
	// Tick is the resolution of Registered, whose 36 bits last 21.8 years.
	Tick      = 10 * time.Millisecond
	stampBits = 36
)

// Hashed returns a locally unique identifier by appendix B.1: a digest of the
// time, in NTP's format, and the host's EUI-64. Every checksum mode accepts it.
func Hashed(now time.Time, eui64 [8]byte) uint64 {
	stamp := uint64(now.Unix()+ntpEpoch)<<32 | uint64(now.Nanosecond())<<32/uint64(time.Second)
	for ; ; stamp++ {
		digest := sha1.Sum(append(binary.BigEndian.AppendUint64(nil, stamp), eui64[:]...)) //nolint:gosec // see the import
		if id := binary.BigEndian.Uint64(digest[sha1.Size-8:]); uint16(id) != 0 {
			return Make(LocallyUnique, id)
		}
	}
}

// Registered returns a locally unique identifier by appendix B.2: a host's number,
// then the time. It reports false in the one Tick of 65,536 whose identifier a
// neutral mode would refuse. A host makes at most one identifier in a Tick.
func Registered(now time.Time, registrar uint32) (uint64, bool) {
	stamp := uint64(now.UnixMilli()/Tick.Milliseconds()) & (1<<stampBits - 1)
	return Make(LocallyUnique, uint64(registrar)<<stampBits|stamp), uint16(stamp) != 0
}
