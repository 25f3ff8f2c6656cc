package speaker

import (
	"reflect"
	"slices"

	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// A neighbour may return with graceful restart for fewer families, whose stale
// routes must then go (RFC 4724 section 4.2). GoBGP only ever adds families, and
// drops by family only as a session ends. So it is made to go through that end
// again. The peer must be locked for all of this.

// forgetUnoffered leaves graceful restart on for just the families of the latest
// OPEN, and reports whether it was on for another.
func (p *peer) forgetUnoffered() (lost bool) {
	var offered []*bgp.CapGracefulRestartTuple
	if offers := (*p.in.capabilities.of(p.fsm))[bgp.BGP_CAP_GRACEFUL_RESTART]; len(offers) > 0 {
		offered = offers[len(offers)-1].(*bgp.CapGracefulRestart).Tuples
	} else {
		p.config.GracefulRestart.State.Enabled = false
	}
	for i := range p.config.AfiSafis {
		family, state := p.config.AfiSafis[i].State.Family, &p.config.AfiSafis[i].MpGracefulRestart.State
		_, carried := (*p.in.families.of(p.fsm))[family]
		if !carried || !slices.ContainsFunc(offered, func(t *bgp.CapGracefulRestartTuple) bool { return bgp.AfiSafiToRouteFamily(t.AFI, t.SAFI) == family }) {
			lost = lost || state.Received
			state.Enabled, state.Received = false, false
		}
	}
	return lost
}

func (p *peer) preservesAFamily() bool {
	return slices.ContainsFunc(p.config.AfiSafis, func(family oc.AfiSafi) bool { return family.MpGracefulRestart.State.Received })
}

// endAgain has GoBGP take the next change of state for the end of a session too.
func (p *peer) endAgain() { p.config.State.SessionState = oc.SESSION_STATE_ESTABLISHED }

// cause is GoBGP's reason for the present change of state. It decides whether the
// end of a session is graceful.
func (p *peer) cause() reflect.Value { return unlocked(p.fsm.Field(p.in.cause)).Elem().Addr() }

func (p *peer) setCause(cause reflect.Value) { unlocked(p.fsm.Field(p.in.cause)).Set(cause) }
