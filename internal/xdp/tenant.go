package xdp

import (
	"encoding/binary"
	"slices"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

const linkScope = 2 // of an IPv6 group (RFC 7346)

// portState is what the program knows of its port.
type portState struct {
	MAC    [6]byte
	Tenant bool
}

var portStateSize = binary.Size(portState{})

// SetTenant says whether the port belongs to a virtual network. Linux has one
// routing table for all of them, so from such a port it gets only what stays on
// the link: not even packets to the host's own addresses.
func (p *Program) SetTenant(tenant bool) error {
	return p.setState(portState{p.state.MAC, tenant})
}

// tenant is the whole program for a tenant's port. R1 points to its portState.
func tenant() asm.Instructions {
	return slices.Concat(
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, 0, asm.Byte).WithSymbol("tenant"),
			asm.JSet.Imm(asm.R2, 1, "tenant type"), // a group's MAC address
		},
		ownMAC(),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, etherType, asm.Half).WithSymbol("tenant type"),
			asm.JEq.Imm(asm.R2, wire16(unix.ETH_P_IPV6), "tenant ipv6"),
			asm.JNE.Imm(asm.R2, wire16(unix.ETH_P_IP), "pass"),
		},
		need(frame, ipv4End, "redirect"),
		passGroups4(),
		asm.Instructions{asm.Ja.Label("redirect")},

		labelled("tenant ipv6", need(frame, ipv6End, "redirect")),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, ipv6Destination, asm.Byte),
			asm.JNE.Imm(asm.R2, 0xff, "tenant unicast"),
			asm.LoadMem(asm.R2, frame, ipv6Destination+1, asm.Byte),
			asm.And.Imm(asm.R2, 0xf),
			asm.JLE.Imm(asm.R2, linkScope, "pass"),
			asm.Ja.Label("redirect"),
		},
		labelled("tenant unicast", passLink6("redirect")),
		asm.Instructions{asm.Ja.Label("redirect")},
	)
}
