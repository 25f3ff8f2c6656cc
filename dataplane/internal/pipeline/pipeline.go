// Package pipeline is what a worker does to packets. It makes no system call,
// takes no lock and allocates nothing.
//
// Packets move in batches through lists, and each stage drains one:
//
//	input ─▶ lookup ─▶ action ─▶ output
//	           ▲  └─▶ exact ─┘│
//	           └──────────────┘ decapsulated, restored and generated packets
package pipeline

import (
	"math/rand/v2"
	"sync/atomic"

	"cairn/internal/fib"
	"cairn/internal/stats"
	"cairn/internal/tap"
	"cairn/lpm"
	"cairn/ringbuf"
)

// Batch is the most frames that one call of Receive takes.
const Batch = 64

// MaxHeld is the most frames that a pipeline keeps between batches.
const MaxHeld = holdLimit + reassemblyFrames

// Config is what a pipeline is made of.
type Config struct {
	UMEM *ringbuf.UMEM
	// PartialChecksums says for each port whether it hands over packets whose
	// transport checksum is unfinished.
	PartialChecksums []bool
	Worker, Workers  int
	ICMPRate         int          // errors a second
	Clock            func() int64 // monotonic nanoseconds
	Host             *Ring        // packets for the host's own stack; may be nil
	Punts            *Ring        // requests to the control plane
}

// Pipeline is one worker's forwarding state.
type Pipeline struct {
	Config
	// Counters belong to the worker's goroutine.
	Counters stats.Set
	// Tap may be set by any goroutine, and counts from the next Use.
	Tap atomic.Pointer[tap.Probe]

	mem    memory
	tables *fib.Tables
	probe  *tap.Probe
	seed   uint64

	v4       list[uint32]
	v6       list[lpm.Addr6]
	exact    list[lpm.Key]
	transit  list[uint32] // EAF packets, by ETR
	results  [Batch + lookAhead]uint32
	scratch  [Batch]uint32
	mapped   [Batch]uint32 // beside results, what APT's table gives
	peerKeys [Batch]lpm.Key
	outputs  []output
	assembly bool
	careful  bool // take no shortcut: every packet goes through inspect and apply

	errorBudget, tooBigBudget, fragmentBudget budget
	ids, fragmentIDs                          idSource

	punts       punts
	sealed      bool        // the batch came from a Sealed port
	entering    *fib.Tenant // whose packets are not in SIR form yet
	copies      int         // of multicast packets, in this drain
	hold        holdQueue
	reassembly  reassembly
	resolutions uint64
	nextTick    int64
}

// New returns a pipeline with nothing in it.
func New(c Config) *Pipeline {
	ports := len(c.PartialChecksums)
	return &Pipeline{
		Config:         c,
		Counters:       stats.NewSet(ports),
		mem:            newMemory(c.UMEM.Bytes()),
		assembly:       hasAssembly,
		seed:           rand.Uint64(),
		outputs:        make([]output, ports),
		errorBudget:    newBudget(c.ICMPRate, ports),
		tooBigBudget:   newBudget(c.ICMPRate, ports),
		fragmentBudget: newBudget(fragmentRate/c.Workers, ports),
		ids:            newIDSource(c.Worker, c.Workers),
		fragmentIDs:    newIDSource(c.Worker, c.Workers),
		punts:          newPunts(ports),
	}
}

// Use gives the pipeline the tables for the calls that follow. Held packets
// whose neighbour has answered go first, so that their flow stays in order.
func (p *Pipeline) Use(t *fib.Tables) {
	p.tables = t
	if probe := p.Tap.Load(); probe != p.probe {
		p.probe = probe
	}
	if t.Resolutions != p.resolutions {
		p.resolutions = t.Resolutions
		p.retryHeld(0)
	}
}

// Receive takes up to Batch frames that arrived on a port.
func (p *Pipeline) Receive(port int, frames []ringbuf.Desc) {
	p.Counters[stats.Batches]++
	if p.PartialChecksums[port] {
		p.finishChecksums(frames)
	}
	p.Counters[stats.RxPackets.Of(port)] += uint64(len(frames))
	p.Counters[stats.RxBytes.Of(port)] += totalLength(frames)
	tenants := p.tables.Tenants
	if tenants != nil {
		p.entering = tenants.ByPort[port]
	}
	if p.probe == nil {
		p.input(uint8(port), frames)
	} else {
		p.inputTapped(uint8(port), frames)
	}
	if p.entering != nil {
		p.enter(p.entering)
		p.entering = nil
	} else if tenants != nil {
		p.screen(p.tables.Ports[port].Untrusted)
	}
	p.sealed = p.tables.Ports[port].Sealed
	p.drain()
	p.sealed = false
}

// Originate routes an IP packet that the host or the control plane sends.
func (p *Pipeline) Originate(m *Message) {
	ip := m.Bytes()
	p.Counters[stats.Generated]++
	pk, ok := p.allocate(len(ip))
	if !ok {
		p.Counters[stats.DropNoFrame.Counter()]++
		return
	}
	copy(p.bytes(&pk), ip)
	pk.flags = originated
	p.tapOriginated(&pk)
	p.inspect(&pk)
	p.drain()
}

// TickInterval is how often, in nanoseconds, held packets age.
const TickInterval = 100e6

// Holding reports whether Tick has anything to do.
func (p *Pipeline) Holding() bool { return p.Counters[stats.Held] > 0 }

// Tick ages held packets, if it is time. Call it often while Holding.
func (p *Pipeline) Tick() {
	now := p.Clock()
	if now < p.nextTick {
		return
	}
	p.nextTick = now + TickInterval
	p.expireFragments(now)
	p.retryHeld(1)
}

// drain runs the stages until the lists are empty. Tunnel packets for one locator
// share one lookup.
func (p *Pipeline) drain() {
	for p.v4.pending() || p.v6.pending() || p.exact.pending() || p.transit.pending() {
		if p.transit.pending() {
			p.drainTransit()
		}
		if packets, keys := p.v4.take(); len(keys) > 0 {
			if results := p.results[:len(keys)]; p.tables.APT != nil {
				packets = lookupAPT(p, packets, keys, p.tables.IPv4, p.tables.APT.Mappings.IPv4)
			} else if allEqual(keys) {
				fill(results, p.tables.IPv4.Lookup(keys[0]))
			} else {
				p.tables.IPv4.LookupBatch(keys, results)
			}
			p.dispatch(packets, (*Pipeline).missRoute)
		}
		if packets, keys := p.v6.take(); len(keys) > 0 {
			if results := p.results[:len(keys)]; p.tables.APT != nil {
				packets = lookupAPT(p, packets, keys, p.tables.IPv6, p.tables.APT.Mappings.IPv6)
			} else if allEqual(keys) {
				fill(results, p.tables.IPv6.Lookup(keys[0]))
			} else {
				p.tables.IPv6.LookupBatch(keys, results)
			}
			p.dispatch(packets, (*Pipeline).missRoute)
		}
		if packets, keys := p.exact.take(); len(keys) > 0 {
			p.tables.Exact.LookupBatch(keys, p.results[:len(keys)])
			p.dispatch(packets, (*Pipeline).missExact)
		}
	}
	p.v4.reset()
	p.v6.reset()
	p.exact.reset()
	p.transit.reset()
	p.copies = 0
}
