package xdp

import "fmt"

// Settings are what the program knows of its port.
type Settings struct {
	MAC [6]byte
	// Tenant says that the port belongs to a virtual network. Linux has one routing
	// table for all of them, so from such a port it gets only ARP and neighbour
	// solicitations and advertisements: nothing for its programs, and no routes.
	Tenant bool
	// EAF gives the socket every IPv4 packet with bit 48 set: its way does not follow
	// from its destination, and what would be its fragment fields hold an address.
	EAF bool
	// CutAt, unless zero, is the length to which a longer frame is cut on its way
	// to the socket. The kernel would drop it, and nobody could tell its sender.
	CutAt uint32
}

// Offsets in Settings.
const (
	settingTenant = 6
	settingEAF    = 7
	settingCutAt  = 8
)

// Set replaces the settings.
func (p *Program) Set(s Settings) error {
	if s == p.current {
		return nil
	}
	if err := p.settings.Put(uint32(0), s); err != nil {
		return fmt.Errorf("tell the XDP program of its port: %w", err)
	}
	p.current = s
	return nil
}
