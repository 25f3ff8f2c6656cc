package pipeline

import (
	"math"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

// outputSize holds a batch with all the held packets that it releases.
const outputSize = 1024

// minFrame is the shortest Ethernet frame, without its FCS.
const minFrame = 60

// output collects the frames for one port until the worker sends them.
type output struct {
	n      uint
	bytes  uint64 // of the frames, as of the last Output
	frames [outputSize]ringbuf.Desc
}

func (o *output) full() bool { return o.n >= outputSize }

func (o *output) add(pk *packet) { o.addFrame(pk.at, uint32(pk.size)) }

func (o *output) addFrame(at, size uint32) {
	n := o.n
	o.n = n + 1
	frame := &o.frames[n%outputSize]
	frame.Addr, frame.Len = uint64(at-header.EthernetSize), size+header.EthernetSize
}

// leastRoom is how many frames any port's output is sure to take.
func (p *Pipeline) leastRoom() int {
	var most uint
	for i := range p.outputs {
		most = max(most, p.outputs[i].n)
	}
	return outputSize - int(most)
}

// totalLength is unrolled, which halves its cost.
func totalLength(frames []ringbuf.Desc) uint64 {
	var sum uint32
	for ; len(frames) >= 4; frames = frames[4:] {
		sum += frames[0].Len + frames[1].Len + frames[2].Len + frames[3].Len
	}
	for i := range frames {
		sum += frames[i].Len
	}
	return uint64(sum)
}

func putEthernet(frame []byte, a *fib.Action, etherType uint16) {
	le.PutUint64(frame, le.Uint64(a.MACs[:]))
	le.PutUint32(frame[8:], le.Uint32(a.MACs[8:]))
	be.PutUint16(frame[12:], etherType)
}

func etherTypeOf(ip header.IP) uint16 {
	if ip.Is6() {
		return header.EtherTypeIPv6
	}
	return header.EtherTypeIPv4
}

// emit is the end of every action that sends a packet on.
func (p *Pipeline) emit(pk *packet, a *fib.Action) {
	if a.Flags&fib.Reroute != 0 {
		pk.flags |= originated // its hop is spent
		p.lookup(pk)
		return
	}
	out := &p.outputs[a.Port]
	if out.full() {
		p.drop(pk, stats.DropTxFull)
		return
	}
	putEthernet(p.mem.window(pk.at-header.EthernetSize), a, etherTypeOf(p.mem.window(pk.at)))
	out.add(pk)
}

// Output returns the frames that wait for a port. The worker follows it with
// Sent or HandOver.
func (p *Pipeline) Output(port int) []ringbuf.Desc {
	out := &p.outputs[port]
	frames := out.frames[:out.n]
	if len(frames) > 0 {
		total, least := p.measure(frames)
		if out.bytes = uint64(total); least < minFrame {
			out.bytes += p.pad(frames)
		}
	}
	return frames
}

// measure returns the sum and the least of the frames' lengths.
func (p *Pipeline) measure(frames []ringbuf.Desc) (total, least uint32) {
	if p.assembly {
		return measureAVX512(frames)
	}
	least = math.MaxUint32
	for ; len(frames) >= 4; frames = frames[4:] {
		a, b, c, d := frames[0].Len, frames[1].Len, frames[2].Len, frames[3].Len
		total, least = total+a+b+c+d, min(least, min(a, b, c, d))
	}
	for i := range frames {
		total, least = total+frames[i].Len, min(least, frames[i].Len)
	}
	return total, least
}

// pad fills short frames with zeros, since not every driver pads, and returns
// how many that took.
func (p *Pipeline) pad(frames []ringbuf.Desc) (added uint64) {
	within := uint64(p.UMEM.FrameSize() - 1)
	for i := range frames {
		f := &frames[i]
		if f.Len >= minFrame {
			continue
		}
		// A packet that came out of a tunnel may lie at the very end of its frame.
		if last := (f.Addr | within) + 1 - minFrame; f.Addr > last {
			copy(p.mem.window(uint32(last)), p.mem.slice(uint32(f.Addr), int(f.Len)))
			f.Addr = last
		}
		clear(p.mem.window(uint32(f.Addr))[f.Len:minFrame])
		added, f.Len = added+uint64(minFrame-f.Len), minFrame
	}
	return added
}

// Sent says that the port took the first n frames of the Output; the rest are
// dropped.
func (p *Pipeline) Sent(port, n int, reason stats.Drop) {
	out := &p.outputs[port]
	frames := out.frames[:out.n]
	if n > 0 {
		p.Counters[stats.TxPackets.Of(port)] += uint64(n)
		p.Counters[stats.TxBytes.Of(port)] += out.bytes - totalLength(frames[n:])
	}
	if p.probe != nil {
		p.tapOutput(port, frames[:n])
	}
	for _, frame := range frames[n:] {
		p.dropUnsent(port, frame, reason)
	}
	out.n = 0
}

func (p *Pipeline) dropUnsent(port int, frame ringbuf.Desc, reason stats.Drop) {
	pk := packetIn(frame, uint8(port))
	pk.flags = leaving
	p.drop(&pk, reason)
}

// HandOver copies a port's frames to the ring of a worker that has a queue on
// the port, for a worker that has none.
func (p *Pipeline) HandOver(port int, ring *Ring) {
	for _, frame := range p.Output(port) {
		if !ring.Put(uint8(port), p.mem.slice(uint32(frame.Addr), int(frame.Len))) {
			p.dropUnsent(port, frame, stats.DropTxFull)
			continue
		}
		if p.probe != nil {
			p.traceOutput(port, frame)
		}
		p.UMEM.Free(frame.Addr)
	}
	p.outputs[port].n = 0
}

// TakeOver queues a frame that another worker handed over.
func (p *Pipeline) TakeOver(m *Message) {
	frame := m.Bytes()
	pk, ok := p.allocate(len(frame) - header.EthernetSize)
	if !ok {
		p.Counters[stats.DropNoFrame.Counter()]++
		return
	}
	copy(p.mem.slice(pk.at-header.EthernetSize, len(frame)), frame)
	pk.port, pk.flags = m.Port, leaving
	if out := &p.outputs[m.Port]; out.full() {
		p.drop(&pk, stats.DropTxFull)
	} else {
		out.add(&pk)
	}
}
