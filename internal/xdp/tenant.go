package xdp

import (
	"slices"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// tenant is the whole program for a tenant's port. R1 points to its Settings.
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
		asm.Instructions{asm.Ja.Label("socket")},
	)
}
