package xdp

import "github.com/cilium/ebpf/asm"

// SetEAF says whether the node speaks ETR Address Forwarding. If so, the socket
// gets every IPv4 packet with bit 48 set: its way does not follow from its
// destination, and what would be its fragment fields hold an address.
func (p *Program) SetEAF(on bool) error {
	state := p.state
	state.EAF = on
	return p.setState(state)
}

// marked redirects an EAF packet. The frame holds a whole IPv4 header.
func (c classifier) marked() asm.Instructions {
	return asm.Instructions{
		asm.LoadMapValue(asm.R1, c.mac, 0),
		asm.LoadMem(asm.R2, asm.R1, 7, asm.Byte), // portState.EAF
		asm.LoadMem(asm.R3, frame, ipv4Fragment, asm.Byte),
		asm.RSh.Imm(asm.R3, 7),
		asm.JSet.Reg(asm.R3, asm.R2, "redirect"),
	}
}
