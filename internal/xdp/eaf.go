package xdp

import "github.com/cilium/ebpf/asm"

// marked redirects an EAF packet. The frame holds a whole IPv4 header.
func (c classifier) marked() asm.Instructions {
	return asm.Instructions{
		asm.LoadMapValue(asm.R1, c.settings, 0),
		asm.LoadMem(asm.R2, asm.R1, settingEAF, asm.Byte),
		asm.LoadMem(asm.R3, frame, ipv4Fragment, asm.Byte),
		asm.RSh.Imm(asm.R3, 7),
		asm.JSet.Reg(asm.R3, asm.R2, "redirect"),
	}
}
