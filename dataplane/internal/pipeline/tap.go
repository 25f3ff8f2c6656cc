package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
	"cairn/ringbuf"
)

// A trace marks the packets that it wants as traced. Runs refuse that flag, so
// those packets alone go through the general code, which notes their steps, and
// they keep their place in the lists. A capture only copies frames as they
// come, go and are dropped, and takes none off the fast path.

// inputTapped is input while a tap is on.
func (p *Pipeline) inputTapped(port uint8, frames []ringbuf.Desc) {
	from := 0
	for i, frame := range frames {
		ethernet, ip := p.split(frame)
		clear(ethernet[min(frame.Len, header.EthernetSize):]) // what a runt lacks
		switch {
		case !p.probe.Trace:
			if p.probe.RX {
				p.capture(int(port), ethernet, ip, false)
			}
		case p.probe.Wants(int(port), ip) && p.probe.Begin(p.frameOf(uint32(frame.Addr))):
			if from < i {
				p.input(port, frames[from:i])
			}
			from = i + 1
			pk := packetIn(frame, port)
			p.record(&pk, tap.Step{Stage: tap.Input, Port: port, MAC: [6]byte(ethernet[6:])})
			p.inspectFrame(port, frame, traced)
		}
	}
	if from < len(frames) {
		p.input(port, frames[from:])
	}
}

// tapOriginated offers a trace a packet that came by no port.
func (p *Pipeline) tapOriginated(pk *packet) {
	if p.probe != nil && p.probe.Trace && p.probe.Wants(tap.AnyPort, p.bytes(pk)) && p.probe.Begin(p.frameOf(pk.at)) {
		pk.flags |= traced
		p.note(pk, tap.FromHost)
	}
}

// note adds a stage to the trace of a packet, if it has one.
func (p *Pipeline) note(pk *packet, stage *tap.Stage) {
	if pk.flags&traced != 0 {
		p.noteTraced(pk, stage)
	}
}

// noteTraced keeps the large Step out of the callers of note.
//
//go:noinline
func (p *Pipeline) noteTraced(pk *packet, stage *tap.Stage) { p.record(pk, tap.Step{Stage: stage}) }

// follows is surer than the flag, which a held packet may have from a past tap.
func (p *Pipeline) follows(pk *packet) bool {
	return p.probe != nil && p.probe.Follows(p.frameOf(pk.at))
}

func (p *Pipeline) record(pk *packet, step tap.Step) {
	if p.follows(pk) {
		step.Clock = p.Clock()
		step.Flow.Parse(p.bytes(pk))
		p.probe.Note(p.frameOf(pk.at), &step)
	}
}

// noteLookup repeats a packet's lookup and choice of member in the same tables,
// so that the batched code need not know of traces.
func (p *Pipeline) noteLookup(pk *packet) {
	p.noteAction(pk, tap.Lookup, p.tables.Lookup(p.routedBy(p.bytes(pk))))
}

func (p *Pipeline) noteAction(pk *packet, stage *tap.Stage, index uint32) {
	a := &p.tables.Actions[index]
	p.record(pk, tap.Step{Stage: stage, Action: *a})
	if a.Kind == fib.Group {
		member := p.choose(pk, a, p.flowHash(p.bytes(pk)))
		p.record(pk, tap.Step{Stage: tap.Group, Action: p.tables.Actions[member], N: int(member - a.Ref)})
	}
}

// branch makes a new packet part of the trace of the one that caused it.
func (p *Pipeline) branch(pk, cause *packet) {
	if p.follows(cause) {
		pk.flags |= traced
		p.probe.Branch(p.frameOf(pk.at), p.frameOf(cause.at))
	}
}

func (p *Pipeline) unfollow(pk *packet) {
	if p.follows(pk) {
		p.probe.End(p.frameOf(pk.at))
	}
}

// tapOutput sees the frames that a port took.
func (p *Pipeline) tapOutput(port int, frames []ringbuf.Desc) {
	for _, frame := range frames {
		if p.probe.Trace {
			p.traceOutput(port, frame)
		} else if p.probe.TX {
			ethernet, ip := p.split(frame)
			p.capture(port, ethernet, ip, true)
		}
	}
}

func (p *Pipeline) traceOutput(port int, frame ringbuf.Desc) {
	if pk := packetIn(frame, uint8(port)); p.follows(&pk) {
		p.record(&pk, tap.Step{Stage: tap.Output, Port: pk.port, MAC: [6]byte(p.mem.window(uint32(frame.Addr)))})
		p.unfollow(&pk)
	}
}

func (p *Pipeline) capture(port int, ethernet, ip []byte, outbound bool) {
	if !p.probe.Wants(port, ip) {
		return
	}
	if f := p.probe.Copy(port, ethernet, ip); f != nil {
		f.Outbound = outbound
		p.probe.Commit()
	}
}

func (p *Pipeline) tapDrop(pk *packet, reason stats.Drop) {
	if p.probe.Trace {
		p.record(pk, tap.Step{Stage: tap.Drop, Reason: reason})
		p.unfollow(pk)
		return
	}
	ip := p.bytes(pk)
	if !p.probe.Drops || !p.probe.Wants(int(pk.port), ip) {
		return
	}
	ethernet := p.ethernetOf(pk)
	if f := p.probe.Copy(int(pk.port), ethernet[:], ip); f != nil {
		f.Dropped, f.Reason, f.Outbound = true, reason, pk.flags&leaving != 0
		p.probe.Commit()
	}
}

// ethernetOf returns a packet's Ethernet header, or makes one up. What lies before
// a packet that has moved in its frame is left over from others.
func (p *Pipeline) ethernetOf(pk *packet) (ethernet [header.EthernetSize]byte) {
	if pk.flags&leaving != 0 || pk.flags&(tunnelled|originated) == 0 && p.headroom(pk) == ringbuf.Headroom {
		copy(ethernet[:], p.mem.window(pk.at-header.EthernetSize))
	}
	if ip := p.bytes(pk); len(ip) > 0 && (pk.passes > 0 || ethernet == [header.EthernetSize]byte{}) {
		be.PutUint16(ethernet[12:], etherTypeOf(ip))
	}
	return ethernet
}

func (p *Pipeline) frameOf(at uint32) int { return int(at / uint32(p.UMEM.FrameSize())) }

func (p *Pipeline) split(frame ringbuf.Desc) (ethernet, ip []byte) {
	pk := packetIn(frame, 0)
	return p.mem.window(uint32(frame.Addr))[:header.EthernetSize], p.bytes(&pk)
}
