package speaker

import (
	"fmt"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/screen"
	"cairn/control/internal/bgp/internal/wire"
)

// limitHold is how long a neighbour that went over a limit stays down.
const limitHold = time.Minute

// checkTable follows each turn. It stands in for GoBGP's prefix limit, which
// recounts the neighbour's table at every UPDATE and so takes quadratic time.
func (g *guard) checkTable() {
	var received uint64
	g.update(func(session *session) { received = session.received })
	if limit := g.neighbor.MaxPrefixes; limit > 0 && received > uint64(limit) {
		g.exceeded(wire.TooManyPrefixes, bgp.BGP_ERROR_SUB_MAXIMUM_NUMBER_OF_PREFIXES_REACHED,
			"prefix limit of %d exceeded; raise max_prefixes if its table is right", int(limit))
	} else if limit := g.speaker.limits.NextHops; g.speaker.feed.countNextHops(g.neighbor.Address) > limit {
		g.exceeded(wire.TooManyNextHops, bgp.BGP_ERROR_SUB_OUT_OF_RESOURCES,
			"more than %d next hops; have it announce itself as next hop", limit)
	}
}

// Write watches the queue behind it. GoBGP gives each write the hold time, so a
// neighbour that reads a little now and then would have it grow for ever.
func (g *guard) Write(b []byte) (int, error) {
	if now := time.Now(); now.Sub(g.queueChecked) > 100*time.Millisecond {
		g.queueChecked = now
		if limit := g.speaker.limits.Unsent; g.peer.unsent().Len() > limit {
			g.exceeded(wire.TooMuchUnread, bgp.BGP_ERROR_SUB_OUT_OF_RESOURCES, "it reads too slowly: more than %d changes wait for it", limit)
		}
	}
	return g.Conn.Write(b)
}

func (g *guard) exceeded(fault wire.FaultReason, subcode uint8, format string, limit int) {
	_ = g.refuse(fault, &screen.Refusal{Code: bgp.BGP_ERROR_CEASE, Subcode: subcode, Reason: fmt.Sprintf(format, limit)}, limitHold)
}
