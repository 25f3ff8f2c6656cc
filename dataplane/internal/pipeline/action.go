package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/prefetch"
	"cairn/internal/stats"
	"cairn/lpm"
)

// cachedActions is how many actions can be expected to stay in the cache. Routes
// share a few, but each Client of a Server has its own.
const cachedActions = 4096

// dispatch applies the actions that a lookup left in results. A packet with no
// result goes to miss.
func (p *Pipeline) dispatch(packets []packet, miss func(*Pipeline, *packet)) {
	results := p.results[:len(packets)]
	if len(p.tables.Actions) > cachedActions {
		p.prefetchActions(results)
	}
	if p.sealed && len(packets) > 0 {
		packets, results = p.seal(packets, results)
	}
	for len(packets) > 0 {
		if p.tables.Actions[results[0]].Kind == fib.Group {
			p.chooseAll(packets, results)
		}
		n := 0
		if !p.careful {
			n = p.run(packets, results)
		}
		if n == 0 {
			if n = 1; results[0] == 0 {
				miss(p, &packets[0])
			} else {
				p.apply(&packets[0], &p.tables.Actions[results[0]])
			}
		}
		packets, results = packets[n:], results[n:]
	}
}

// lookAhead is how many packets ahead the tunnel runs in assembly prefetch.
const lookAhead = 16

// prefetchActions leaves what it can to those runs, which overlap the misses
// with their work.
func (p *Pipeline) prefetchActions(results []uint32) {
	if p.assembly {
		results = results[:min(len(results), lookAhead)]
	}
	prefetch.Elements(p.tables.Actions, results)
}

// seal drops the packets that would pass through from the underlay untunnelled.
func (p *Pipeline) seal(packets []packet, results []uint32) ([]packet, []uint32) {
	// Nearly always the batch is all for one locator, or all out of tunnels.
	kept := 0
	if first := results[0]; packets[0].flags&tunnelled == 0 && p.tables.Actions[first].Kind == fib.Local {
		for kept < len(results) && results[kept] == first {
			kept++
		}
	}
	for kept < len(packets) && packets[kept].flags&tunnelled != 0 {
		kept++
	}
	for i := kept; i < len(packets); i++ {
		if packets[i].flags&(tunnelled|originated) == 0 && p.tables.Actions[results[i]].Kind != fib.Local {
			p.drop(&packets[i], stats.DropNotTunnelled)
			continue
		}
		if kept != i {
			packets[kept], results[kept] = packets[i], results[i]
		}
		kept++
	}
	return packets[:kept], results[:kept]
}

func (p *Pipeline) missRoute(pk *packet) { p.refuse(pk, stats.DropNoRoute, 0) }

// missExact is rare enough to repeat the lookup that asked for the exact one.
func (p *Pipeline) missExact(pk *packet) {
	if a := p.actionFor(pk, p.bytes(pk).Dst()); a.Kind == fib.Connected {
		p.seekNeighbor(pk, a.Port)
	} else {
		p.refuse(pk, stats.DropNoIdentifier, 0)
	}
}

// actionFor looks one address up, outside the batch.
func (p *Pipeline) actionFor(pk *packet, dst netip.Addr) *fib.Action {
	return p.member(pk, p.tables.Lookup(dst))
}

// member returns an action, or of a group the one for a packet's flow.
func (p *Pipeline) member(pk *packet, index uint32) *fib.Action {
	a := &p.tables.Actions[index]
	if a.Kind == fib.Group {
		return &p.tables.Actions[p.choose(pk, a, p.flowHash(p.bytes(pk)))]
	}
	return a
}

// apply does whatever an action says, in every case.
func (p *Pipeline) apply(pk *packet, a *fib.Action) {
	switch a.Kind {
	case fib.Forward:
		p.forward(pk, a)
	case fib.Tunnel:
		p.tunnel(pk, a)
	case fib.Translate:
		p.translate(pk, a)
	case fib.EAF:
		p.mark(pk, a)
	case fib.Connected:
		p.lookupExact(pk, fib.NeighborKey(a.Port, p.bytes(pk).Dst()))
	case fib.Domain:
		p.identify(pk, a)
	case fib.Alias:
		p.alias(pk, a)
	case fib.Substitute:
		p.substitute(pk, a)
	case fib.Relocate:
		p.relocate(pk, a)
	case fib.Reassign:
		p.reassign(pk, a)
	case fib.Restore:
		p.restore(pk, a)
	case fib.Virtual:
		p.virtual(pk, a)
	case fib.Deliver:
		p.deliver(pk, a)
	case fib.Listen:
		p.listen(pk, a)
	case fib.Local:
		p.local(pk, a)
	case fib.Reject:
		p.refuse(pk, a.Reason, 0)
	default:
		p.missRoute(pk)
	}
}

func (p *Pipeline) lookupExact(pk *packet, key lpm.Key) {
	if !p.exact.push(pk, key) {
		p.drop(pk, stats.DropLoop)
	}
}

// chooseAll replaces every group among the results with one of its members.
func (p *Pipeline) chooseAll(packets []packet, results []uint32) {
	for i, hash := range p.flowHashes(packets) {
		if a := &p.tables.Actions[results[i]]; a.Kind == fib.Group {
			results[i] = p.choose(&packets[i], a, hash)
		}
	}
}

// choose picks a member of a group by flow, passing over tunnels that lead
// back to the packet's sender.
func (p *Pipeline) choose(pk *packet, group *fib.Action, hash uint32) uint32 {
	count := uint32(group.Count)
	i := uint32(uint64(hash) * uint64(count) >> 32)
	for tries := count; tries > 1 && leadsBack(pk, &p.tables.Actions[group.Ref+i]); tries-- {
		i = (i + 1) % count
	}
	return group.Ref + i
}
