package speaker

import (
	"net"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/screen"
)

// What GoBGP's log says as a session changes state, which it tells in time in no
// other way.
const (
	saysStateChanged     = "state changed"
	reasonClosed         = "read-failed"
	reasonRestart        = "graceful-restart"
	reasonRestartExpired = "restart-timer-expired"
)

// A queue is one of GoBGP's unbounded channels.
type queue interface{ Len() int }

type capabilities = map[bgp.BGPCapabilityCode][]bgp.ParameterCapabilityInterface

type peerFields struct {
	peers int // BgpServer
	fsm   int // peer; the rest are its fields

	lock               typedField[sync.RWMutex]
	config             typedField[*oc.Neighbor]
	state              typedField[bgp.FSMState]
	conn               typedField[net.Conn]
	families           typedField[screen.Families]
	capabilities       typedField[capabilities]
	restartTimer       typedField[*time.Timer]
	idleSeconds        typedField[float64]
	incoming, outgoing int
	cause              int
}

func (in *peerFields) findPeers(s *survey, server reflect.Type) (peer reflect.Type) {
	var fsm, incoming, outgoing reflect.Type
	in.peers, peer = s.field(server, "neighborMap", reflect.Map, reflect.Pointer)
	in.fsm, fsm = s.field(peer, "fsm", reflect.Pointer)
	in.lock.find(s, fsm, "lock")
	in.config.find(s, fsm, "pConf")
	in.state.find(s, fsm, "state")
	in.conn.find(s, fsm, "conn")
	in.families.find(s, fsm, "rfMap")
	in.capabilities.find(s, fsm, "capMap")
	in.restartTimer.find(s, fsm, "gracefulRestartTimer")
	in.idleSeconds.find(s, fsm, "idleHoldTime")
	in.cause, _ = s.field(fsm, "reason", reflect.Pointer)
	in.incoming, incoming = s.field(fsm, "incomingCh")
	in.outgoing, outgoing = s.field(fsm, "outgoingCh")
	s.expect(incoming == outgoing && incoming.Implements(reflect.TypeFor[queue]()), "queues that tell their length")
	return peer
}

// A peer is GoBGP's state for one neighbour.
type peer struct {
	in        *internals
	address   string
	self, fsm reflect.Value
	incoming  queue

	lock   *sync.RWMutex // for these, and the rest of fsm
	config *oc.Neighbor
	conn   *net.Conn
}

// peer returns nil for a stranger. No neighbour may be added or removed meanwhile.
func (in *internals) peer(address string) *peer {
	self := in.server.Field(in.peers).MapIndex(reflect.ValueOf(address))
	if !self.IsValid() {
		return nil
	}
	fsm := self.Elem().Field(in.fsm).Elem()
	return &peer{
		in: in, address: address, self: self, fsm: fsm, incoming: unlocked(fsm.Field(in.incoming)).Interface().(queue),
		lock: in.lock.of(fsm), config: *in.config.of(fsm), conn: in.conn.of(fsm),
	}
}

// has reports whether GoBGP still has a peer. It is for the loop.
func (in *internals) has(p *peer) bool {
	now := in.server.Field(in.peers).MapIndex(reflect.ValueOf(p.address))
	return now.IsValid() && now.UnsafePointer() == p.self.UnsafePointer()
}

// edit reaches restart state that GoBGP's API does not.
func (p *peer) edit(edit func(*oc.Neighbor)) {
	p.lock.Lock()
	defer p.lock.Unlock()
	edit(p.config)
}

// forbidRestart has the routes go with the connection. The next OPEN undoes it.
func (p *peer) forbidRestart() {
	p.edit(func(n *oc.Neighbor) { n.GracefulRestart.State.Enabled = false })
}

// resumeRestart also sets the timer anew, which may have run out unheeded.
func (p *peer) resumeRestart(left time.Duration) {
	p.edit(func(n *oc.Neighbor) { n.GracefulRestart.State.PeerRestarting = true })
	(*p.in.restartTimer.of(p.fsm)).Reset(left)
}

// skipIdle spares the peer its next 5 s in state Idle. It must be locked.
func (p *peer) skipIdle() { *p.in.idleSeconds.of(p.fsm) = 0 }

func (p *peer) negotiated() screen.Families {
	p.lock.RLock()
	defer p.lock.RUnlock()
	return *p.in.families.of(p.fsm)
}

// unsent is for the loop, and for whoever writes to the connection: the loop
// changes the queue only while nobody does. An item may hold a whole table.
func (p *peer) unsent() queue { return unlocked(p.fsm.Field(p.in.outgoing)).Interface().(queue) }

// standing is for the loop.
func (p *peer) standing() standing {
	now := standing{received: p.received()}
	p.lock.RLock()
	defer p.lock.RUnlock()
	state, restart := *p.in.state.of(p.fsm), &p.config.GracefulRestart
	now.state, now.up = strings.ToLower(strings.TrimPrefix(state.String(), "BGP_FSM_")), state == bgp.BGP_FSM_ESTABLISHED
	now.restarting = restart.State.PeerRestarting && p.preservesAFamily()
	for family := range *p.in.families.of(p.fsm) {
		now.families |= familyBit(family)
	}
	for _, offer := range (*p.in.capabilities.of(p.fsm))[bgp.BGP_CAP_GRACEFUL_RESTART] {
		const restartState = 0x8 // RFC 4724 section 3
		now.helping = restart.Config.Enabled && offer.(*bgp.CapGracefulRestart).Flags&restartState == 0
	}
	return now
}
