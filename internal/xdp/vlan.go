package xdp

import (
	"sync"

	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// vlanTagFunc returns the kernel's id for the function that reads a VLAN tag
// from a frame's metadata, or 0 if it has none. It needs Linux 6.8 with BTF.
var vlanTagFunc = sync.OnceValue(func() int64 {
	kernel, err := btf.LoadKernelSpec()
	if err != nil {
		return 0
	}
	var fn *btf.Func
	if err := kernel.TypeByName("bpf_xdp_metadata_rx_vlan_tag", &fn); err != nil {
		return 0
	}
	id, err := kernel.TypeID(fn)
	if err != nil {
		return 0
	}
	return int64(id)
})

// passStrippedTags gives Linux a frame whose tag travels beside it. A veth peer
// hands tags over that way, whatever the offloads of this end.
func passStrippedTags(function int64) asm.Instructions {
	return asm.Instructions{
		asm.Mov.Imm(asm.R2, 0),
		asm.StoreMem(asm.RFP, -8, asm.R2, asm.DWord),
		asm.Mov.Reg(asm.R1, context),
		asm.Mov.Reg(asm.R2, asm.RFP), // receives the tag's protocol
		asm.Add.Imm(asm.R2, -8),
		asm.Mov.Reg(asm.R3, asm.RFP), // receives the tag
		asm.Add.Imm(asm.R3, -4),
		{OpCode: asm.Call.Op(asm.ImmSource), Src: asm.PseudoKfuncCall, Constant: function},
		asm.JEq.Imm32(asm.R0, 0, "pass"),
	}
}
