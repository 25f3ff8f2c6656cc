package speaker

import (
	"bufio"
	"net"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/screen"
	"cairn/control/internal/bgp/internal/wire"
)

var keepalive = screen.AppendMessage(nil, bgp.BGP_MSG_KEEPALIVE)

// A guard stands between GoBGP and one connection. GoBGP reads from it only what
// has passed the screen, and routes only in the neighbour's turn.
type guard struct {
	net.Conn
	speaker  *speaker
	neighbor wire.Neighbor
	peer     *peer
	turns    chan *turn
	closed   chan struct{}
	closing  sync.Once
	refusing sync.Once

	// Read's own.
	in      *bufio.Reader
	screen  screen.Screen
	pending []byte
	turn    *turn // asked for, or begun

	// Write's own.
	queueChecked time.Time
}

// guardConnection runs on GoBGP's loop, before anything is read or written.
func (s *speaker) guardConnection(n wire.Neighbor, p *peer) {
	g := &guard{
		Conn: *p.conn, speaker: s, neighbor: n, peer: p,
		turns: make(chan *turn, 1), closed: make(chan struct{}), in: bufio.NewReaderSize(*p.conn, turnSize),
	}
	g.screen.External = p.config.Config.PeerAs != p.config.Config.LocalAs
	*p.conn = g
	var held bool
	s.sessions.update(n.Address, func(session *session) {
		held = session.held()
		session.guard, session.explained = g, held
	})
	if held {
		_ = g.Close() // nothing has been sent
		return
	}
	go g.takeTurns()
}

func (g *guard) Close() error {
	g.closing.Do(func() { close(g.closed) })
	return g.Conn.Close()
}

func (g *guard) Read(b []byte) (int, error) {
	for len(g.pending) == 0 {
		if err := g.advance(); err != nil {
			return 0, err
		}
	}
	n := copy(b, g.pending)
	g.pending = g.pending[n:]
	return n, nil
}

// advance makes pending what GoBGP is to read next, which may be nothing.
func (g *guard) advance() error {
	select {
	case <-g.closed:
		return net.ErrClosed
	default:
	}
	g.leaveTurn()
	message, err := g.peek()
	if err != nil {
		return err
	}
	if kind := screen.Type(message); g.screen.Established() && (kind == bgp.BGP_MSG_UPDATE || kind == bgp.BGP_MSG_ROUTE_REFRESH) {
		if !g.awaitTurn(kind == bgp.BGP_MSG_ROUTE_REFRESH) {
			g.pending = keepalive // the neighbour's own are behind this message
			return nil
		}
		if g.screen.Families == nil {
			g.screen.Families = g.peer.negotiated()
		}
	}
	result, refusal := g.screen.Pass(message)
	if refusal != nil {
		return g.refuse(wire.BadMessage, refusal, 0)
	}
	if result.Withdrawn != "" {
		g.speaker.log.fault(g.neighbor.Address, wire.BadAttribute, treatedAsWithdrawal, result.Withdrawn)
	}
	if result.EndOfRIB != 0 {
		g.turn.ended |= familyBit(result.EndOfRIB)
	}
	g.pending = result.Messages
	_, err = g.in.Discard(len(message))
	return err
}

// peek waits for a whole message.
func (g *guard) peek() ([]byte, error) {
	header, err := g.in.Peek(screen.HeaderSize)
	if err != nil {
		return nil, err
	}
	length, refusal := screen.Length(header)
	if refusal != nil {
		return nil, g.refuse(wire.BadMessage, refusal, 0)
	}
	return g.in.Peek(length)
}

// refuse ends the session with a NOTIFICATION, and keeps it down for a time. It
// returns what a read of the connection then would.
func (g *guard) refuse(fault wire.FaultReason, why *screen.Refusal, hold time.Duration) error {
	g.refusing.Do(func() {
		g.update(func(session *session) { session.hold(why.Reason, hold) })
		g.speaker.log.fault(g.neighbor.Address, fault, "closed a session", why.Reason)
		g.peer.forbidRestart()
		impatience := time.AfterFunc(time.Second, func() { _ = g.Close() })
		defer impatience.Stop()
		_, _ = g.Conn.Write(screen.AppendMessage(nil, bgp.BGP_MSG_NOTIFICATION, []byte{why.Code, why.Subcode}, why.Data)) // it may not be listening
		_ = g.Close()
	})
	return net.ErrClosed
}

// update calls f with the session, unless that has gone on to another connection.
func (g *guard) update(f func(*session)) {
	g.speaker.sessions.update(g.neighbor.Address, func(session *session) {
		if session.guard == g {
			f(session)
		}
	})
}
