//go:build !purego

package lpm

import "golang.org/x/sys/cpu"

// VBMI2 also leaves out the early processors that slow down for 512-bit code.
var hasAVX512 = cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasAVX512CD &&
	cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL && cpu.X86.HasAVX512VBMI2 && cpu.X86.HasBMI2

// fastGather says that a gather beats sixteen loads, as it does on Intel's
// processors since those that brought AMX. Earlier ones have microcode that slows
// it, and on AMD's it loses.
var fastGather = cpu.X86.HasAMXTile

// The assembly takes 1 to batchSize keys.

//go:noescape
func lookup4AVX512(t *trie, addrs, out *uint32, n int)

//go:noescape
func lookup6AVX512(t *trie, addrs *Addr6, out *uint32, n int)

//go:noescape
func lookupExactAVX512(v *ExactView, keys *Key, out *uint32, n int)

func (v *View4) batch(addrs, out []uint32) {
	if hasAVX512 {
		lookup4AVX512(&v.trie, &addrs[0], &out[0], len(addrs))
	} else {
		v.portableBatch(addrs, out)
	}
}

func (v *View6) batch(addrs []Addr6, out []uint32) {
	if hasAVX512 {
		lookup6AVX512(&v.trie, &addrs[0], &out[0], len(addrs))
	} else {
		v.portableBatch(addrs, out)
	}
}

func (v *ExactView) batch(keys []Key, out []uint32) {
	if hasAVX512 {
		lookupExactAVX512(v, &keys[0], &out[0], len(keys))
	} else {
		v.portableBatch(keys, out)
	}
}
