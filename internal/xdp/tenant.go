package xdp

import (
	"encoding/binary"
	"slices"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// portState is what the program knows of its port.
type portState struct {
	MAC    [6]byte
	Tenant bool
	EAF    bool
}

var portStateSize = binary.Size(portState{})

// SetTenant says whether the port belongs to a virtual network. Linux has one
// routing table for all of them, so from such a port it gets only ARP and neighbour
// solicitations and advertisements: nothing for its programs, and no routes.
func (p *Program) SetTenant(tenant bool) error {
	return p.setState(portState{p.state.MAC, tenant, p.state.EAF})
}

// tenant is the whole program for a tenant's port. R1 points to its portState.
// The workers get even what they can only drop, tagged frames included.
func (c classifier) tenant() asm.Instructions {
	return slices.Concat(
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, 0, asm.Byte).WithSymbol("tenant"),
			asm.JSet.Imm(asm.R2, 1, "tenant type"), // a group's MAC address
		},
		ownMAC(),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, etherType, asm.Half).WithSymbol("tenant type"),
			asm.JEq.Imm(asm.R2, wire16(unix.ETH_P_ARP), "pass"),
			asm.JNE.Imm(asm.R2, wire16(unix.ETH_P_IPV6), "socket"),
		},
		passDiscovery("socket"),
		labelled("socket", c.toSocket()),
	)
}
