package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/lpm"
)

// dispatch applies the actions that a longest-prefix lookup left in results.
func (p *Pipeline) dispatch(packets []packet) {
	for i := 0; i < len(packets); i++ {
		if i += p.forwardRun(packets[i:], p.results[i:]); i < len(packets) {
			p.apply(&packets[i], &p.tables.Actions[p.results[i]])
		}
	}
}

// dispatchExact applies the actions that an exact lookup left in results.
func (p *Pipeline) dispatchExact(packets []packet) {
	for i := range packets {
		pk, index := &packets[i], p.results[i]
		if index != 0 {
			p.apply(pk, &p.tables.Actions[index])
			continue
		}
		// A miss is rare enough to repeat the lookup that asked for this one.
		if a := p.actionFor(pk, p.bytes(pk).Dst()); a.Kind == fib.Connected {
			p.seekNeighbor(pk, a.Port)
		} else {
			p.refuse(pk, stats.DropNoIdentifier, 0)
		}
	}
}

// actionFor looks one address up, outside the batch.
func (p *Pipeline) actionFor(pk *packet, dst netip.Addr) *fib.Action {
	a := &p.tables.Actions[p.tables.Lookup(dst)]
	if a.Kind == fib.Group {
		return p.choose(pk, a)
	}
	return a
}

// apply does whatever an action says, in every case. The stages that work on
// runs are shortcuts through it.
func (p *Pipeline) apply(pk *packet, a *fib.Action) {
	if a.Kind == fib.Group {
		a = p.choose(pk, a)
	}
	switch a.Kind {
	case fib.Forward:
		p.forward(pk, a)
	case fib.Tunnel:
		p.tunnel(pk, a)
	case fib.Translate:
		p.translate(pk, a)
	case fib.Connected:
		p.lookupExact(pk, fib.NeighborKey(a.Port, p.bytes(pk).Dst()))
	case fib.Domain:
		_, id := header.IPv6(p.bytes(pk)).Dst()
		p.lookupExact(pk, fib.IdentifierKey(a.Ref, id))
	case fib.Restore:
		p.restore(pk, a)
	case fib.Local:
		p.local(pk, a)
	case fib.Reject:
		p.refuse(pk, a.Reason, 0)
	default:
		p.refuse(pk, stats.DropNoRoute, 0)
	}
}

func (p *Pipeline) lookupExact(pk *packet, key lpm.Key) {
	if !p.exact.push(pk, key) {
		p.drop(pk, stats.DropLoop)
	}
}

// choose picks a member of a group by flow, passing over tunnels that lead
// back to the packet's sender.
func (p *Pipeline) choose(pk *packet, group *fib.Action) *fib.Action {
	members := p.tables.Actions[group.Ref:][:group.Count]
	i := int(uint64(p.flowHash(p.bytes(pk))) * uint64(len(members)) >> 32)
	for tries := len(members); tries > 1 && leadsBack(pk, &members[i]); tries-- {
		i = (i + 1) % len(members)
	}
	return &members[i]
}
