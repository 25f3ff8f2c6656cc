//go:build !purego

package pipeline

import (
	"unsafe"

	"golang.org/x/sys/cpu"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/lpm"
	"cairn/ringbuf"
)

// VBMI2 leaves out the early processors that slow down for 512-bit code.
var hasAssembly = cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL &&
	cpu.X86.HasBMI2 && cpu.X86.HasAVX512VBMI2

// The assembler sees only this package's own types and constants.
type action fib.Action

//nolint:unused // only the assembly reads them
const (
	kindForward    = uint8(fib.Forward)
	kindTranslate  = uint8(fib.Translate)
	neutralMap     = uint8(ila.NeutralMap)
	neutralMapAuto = uint8(ila.NeutralMapAuto)
	noAction       = uint8(ila.NoAction)
	kindTunnel     = uint8(fib.Tunnel)
	peerInward     = uint32(fib.Inward)
	flagUDP        = uint8(fib.UDP)

	// recordScale turns a Peer, flags and all, into an offset inside its record.
	recordScale = unsafe.Sizeof(fib.Action{}) / uintptr(fib.SomePort<<1)
)

// admit4AVX512 and admit6AVX512 are admitIPv4 and admitIPv6 for groups of four
// frames. They stop at the first group that has anything unusual.

//go:noescape
func admit4AVX512(mem unsafe.Pointer, frames []ringbuf.Desc, port, eafBit uint8, packets *packet, keys *uint32) int

//go:noescape
func admit6AVX512(mem unsafe.Pointer, frames []ringbuf.Desc, port uint8, hasILA bool, packets *packet, keys *lpm.Addr6) int

// outer4AVX512 is findOuterRun for UDP in IPv4, and inner4AVX512 and
// inner6AVX512 are takeInnerRun for one family, likewise in groups of four.

//go:noescape
func outer4AVX512(mem unsafe.Pointer, packets []packet, results *uint32, keys *lpm.Key, space uint32) int

//go:noescape
func inner4AVX512(mem unsafe.Pointer, outer []packet, peers *uint32, overhead uint32, eafBit uint8, packets *packet, keys *uint32, actions *fib.Action) int

//go:noescape
func inner6AVX512(mem unsafe.Pointer, outer []packet, peers *uint32, overhead uint32, packets *packet, keys *lpm.Addr6, actions *fib.Action) int

//go:noescape
func measureAVX512(frames []ringbuf.Desc) (total, least uint32)

// batch is what a run in assembly works on.
type batch struct {
	mem     unsafe.Pointer
	actions *action
	outputs *output
	results *uint32
	packets []packet
	flags   fib.Flags // of the tunnels in this run
	ids     *idSource
	hashes  *uint32
}

//go:noescape
func forward4AMD64(b *batch) int

//go:noescape
func forward6AMD64(b *batch) int

//go:noescape
func translateAMD64(b *batch) int

//go:noescape
func tunnel4AMD64(b *batch) int

//go:noescape
func tunnel6AMD64(b *batch) int

//go:noescape
func hashAMD64(mem unsafe.Pointer, packets []packet, hashes *uint32, seed uint64) int

func (p *Pipeline) hashFast(packets []packet, hashes []uint32) int {
	return hashAMD64(p.mem.base, packets, &hashes[0], p.seed)
}

func (p *Pipeline) admitFast(port uint8, frames []ringbuf.Desc) int {
	n := admit4AVX512(p.mem.base, frames, port, p.eafBit(), &p.v4.packets[p.v4.tail], &p.v4.keys[p.v4.tail])
	p.v4.tail += uint(n)
	if n == 0 {
		n = admit6AVX512(p.mem.base, frames, port, p.tables.ILA != nil, &p.v6.packets[p.v6.tail], &p.v6.keys[p.v6.tail])
		p.v6.tail += uint(n)
	}
	return n
}

func (p *Pipeline) findOuterFast(packets []packet, results []uint32) int {
	return outer4AVX512(p.mem.base, packets, &results[0], &p.peerKeys[0], fib.PeerKey4(0, 0).Space)
}

// offerInnerFast writes n inner packets past the end of a list. They count for
// nothing until the caller moves that list's tail.
func (p *Pipeline) offerInnerFast(packets []packet, peers []uint32, overhead uint32) (n int, tail *uint) {
	actions := &p.tables.Actions[0]
	if header.IP(p.mem.window(packets[0].at + overhead)).Is6() {
		l := &p.v6
		return inner6AVX512(p.mem.base, packets, &peers[0], overhead, &l.packets[l.tail], &l.keys[l.tail], actions), &l.tail
	}
	l := &p.v4
	return inner4AVX512(p.mem.base, packets, &peers[0], overhead, p.eafBit(), &l.packets[l.tail], &l.keys[l.tail], actions), &l.tail
}

func (p *Pipeline) sendFast(packets []packet, results []uint32, first *fib.Action, is6 bool) int {
	b := batch{
		mem: p.mem.base, actions: (*action)(&p.tables.Actions[0]), outputs: &p.outputs[0],
		results: &results[0], packets: packets, flags: first.Flags, ids: &p.ids,
	}
	switch {
	case first.Kind == fib.Forward && is6:
		return forward6AMD64(&b)
	case first.Kind == fib.Forward:
		return forward4AMD64(&b)
	case first.Kind == fib.Translate:
		return translateAMD64(&b)
	case first.Kind == fib.EAF:
		return markAMD64(&b)
	case first.Flags&fib.Outer6 == 0:
		return tunnel4AMD64(&b)
	}
	b.hashes = &p.flowHashes(packets)[0]
	return tunnel6AMD64(&b)
}
