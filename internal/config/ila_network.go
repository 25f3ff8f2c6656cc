package config

import "net/netip"

// Network is a block of /64s that are assigned to devices and move with them (ILA 5.6.2).
type Network struct {
	Prefix netip.Prefix `toml:"prefix,required"`
}
