package ila

import (
	"maps"
	"net/netip"
	"time"
)

// Move returns the interface identifier to use when the upper half of a device's
// address changes (section 5.6.2), and what the transport checksum's sum then
// loses. The opposite move restores it exactly, whatever the device chose.
//
// Such an identifier has no room for a C-bit, and ones' complement cannot tell
// 0000 from ffff. So the adjustment goes into the last word that is not zero,
// which it never makes zero; if there is none, into the transport checksum.
func (c Checksum) Move(iid, from, to uint64) (moved uint64, rest uint16) {
	if c == NoAction {
		return iid, 0
	}
	delta := Delta(from, to)
	if c == AdjustTransport || iid == 0 {
		return iid, delta
	}
	shift := 0
	for uint16(iid>>shift) == 0 {
		shift += 16
	}
	return adjust(iid>>shift, uint32(delta)) << shift, 0
}

// Index is the use of one of a node's locator indexes.
type Index struct {
	// Device is the /64 that the index restores. It is invalid while packets for
	// two devices may carry the index.
	Device   netip.Prefix  `json:"device"`
	HoldDown time.Duration `json:"hold_down"`
	// Until is the end of the hold-down, and zero while the index is in use. It
	// is not stored: after a restart, a hold-down starts afresh.
	Until time.Time `json:"-"`
}

// Indexes are a node's locator indexes, by the /64 of locator and index.
type Indexes map[netip.Prefix]Index

// Next returns the indexes that follow from wanting some in use. One that is no
// longer wanted still restores its device, until the hold-down ends or another
// device asks for it. That other has it only after the hold-down.
func (x Indexes) Next(wanted Indexes, now time.Time) Indexes {
	next := Indexes{}
	maps.Copy(next, wanted)
	for locator, old := range x {
		want, isWanted := wanted[locator]
		if isWanted && want.Device == old.Device {
			continue
		}
		if old.Until.IsZero() {
			old.Until = now.Add(old.HoldDown)
		}
		if isWanted {
			old.Device = netip.Prefix{}
		}
		if now.Before(old.Until) {
			next[locator] = old
		}
	}
	return next
}
