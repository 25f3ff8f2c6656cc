//go:build !purego

package pipeline

import (
	"unsafe"

	"cairn/internal/fib"
	"cairn/ringbuf"
)

//nolint:unused // only the assembly reads them
const (
	kindEAF     = uint8(fib.EAF)
	refFromCore = uint32(fromCore)
)

// admitTransitAVX512 and admitETRAVX512 are admitEAF for groups of four frames,
// of which none is for the ETR own, or all are.

//go:noescape
func admitTransitAVX512(mem unsafe.Pointer, frames []ringbuf.Desc, port uint8, own uint32, packets *packet, keys *uint32) int

//go:noescape
func admitETRAVX512(mem unsafe.Pointer, frames []ringbuf.Desc, port uint8, own uint32, packets *packet, keys *uint32) int

//go:noescape
func markAMD64(b *batch) int

//go:noescape
func transitAMD64(b *batch) int

func (p *Pipeline) admitEAFFast(port uint8, frames []ringbuf.Desc) int {
	own, l := p.tables.EAF.ETR, &p.transit
	n := admitTransitAVX512(p.mem.base, frames, port, own, &l.packets[l.tail], &l.keys[l.tail])
	if n == 0 && own != 0 {
		l = &p.v4
		n = admitETRAVX512(p.mem.base, frames, port, own, &l.packets[l.tail], &l.keys[l.tail])
	}
	l.tail += uint(n)
	return n
}

func (p *Pipeline) transitFast(packets []packet, results []uint32) int {
	return transitAMD64(&batch{
		mem: p.mem.base, actions: (*action)(&p.tables.Actions[0]), outputs: &p.outputs[0], results: &results[0], packets: packets,
	})
}
