package speaker

import (
	"context"
	"encoding/gob"
	"io"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

const ownASN, otherASN = 64500, 64501

var ownAddr = netip.MustParseAddr("192.0.2.1")

// A rig is a speaker in this process. It has no socket: its neighbours are pipes.
type rig struct {
	*speaker
	t     testing.TB
	beats chan wire.Beat
	pipes []net.Conn // neighbour i has address(i+1)
	deaf  sync.Mutex // while it is held, neighbours stop reading
}

// Write discards what a neighbour has read.
func (r *rig) Write(b []byte) (int, error) {
	r.deaf.Lock()
	defer r.deaf.Unlock()
	return len(b), nil
}

// A pipe has the addresses that GoBGP expects of a connection.
type pipe struct{ net.Conn }

func (pipe) LocalAddr() net.Addr  { return &net.TCPAddr{IP: ownAddr.AsSlice()} }
func (pipe) RemoteAddr() net.Addr { return &net.TCPAddr{IP: ownAddr.AsSlice()} }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newRig returns once a session of each kind is up. What they are sent is discarded.
func newRig(t testing.TB, kinds ...config.NeighborKind) *rig {
	fromChild, toParent := io.Pipe()
	slate, err := wire.NewSlate()
	must(t, err)
	s, err := newSpeaker(&parent{messages: gob.NewEncoder(toParent)}, slate)
	must(t, err)
	r := &rig{speaker: s, t: t, beats: make(chan wire.Beat, 1)}
	go func() {
		for messages := gob.NewDecoder(fromChild); ; {
			var m wire.Message
			if messages.Decode(&m) == nil && m.Beat != nil {
				r.beats <- *m.Beat
			}
		}
	}()
	go s.bgp.Serve()
	go s.feed.stream(io.Discard)

	settings := &wire.Settings{
		ASN: ownASN, RestartTime: time.Hour,
		VPs: []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24")}, SIRs: []netip.Prefix{netip.MustParsePrefix("2001:db8:5::/64")},
	}
	for i, kind := range kinds { // with no AS number, GoBGP sets no TTL, which a pipe lacks
		settings.Neighbors = append(settings.Neighbors, wire.Neighbor{
			Address: address(i + 1), Locator: address(i + 1), LocalAddress: ownAddr, Kind: kind, Passive: true, HoldTime: time.Hour,
			GracefulRestart: kind == config.KindServer,
		})
	}
	ctx := context.Background()
	must(t, s.bgp.StartBgp(ctx, &api.StartBgpRequest{Global: &api.Global{Asn: ownASN, RouterId: ownAddr.String(), ListenPort: -1, UseMultiplePaths: true}}))
	s.mu.Lock()
	must(t, s.begin(ctx, wire.Request{Configure: settings, Limits: wire.Limits{NextHops: 1 << 30, Unsent: 1 << 30}}))
	s.mu.Unlock()
	r.pipes = make([]net.Conn, len(kinds))
	for i, kind := range kinds {
		r.connect(i, kind)
	}
	return r
}

func (r *rig) connect(i int, kind config.NeighborKind) {
	r.reaches(i, "active")
	near, far := net.Pipe()
	r.loop.run(func() {
		unlocked(r.internals.peer(address(i + 1).String()).fsm.FieldByName("connCh")).Send(reflect.ValueOf(pipe{near}))
	})
	go func() { _, _ = io.Copy(r, far) }()
	r.pipes[i] = far
	asn := uint32(otherASN)
	if kind == config.KindRelay {
		asn = ownASN
	}
	vpn, addPath, restart := []byte{1, 4, 0, 1, 0, 128, 1, 4, 0, 2, 0, 128}, []byte{69, 4, 0, 2, 1, 2}, []byte{64, 6, 0x0e, 0x10, 0, 1, 1, 0x80}
	greeting := labtest.BGPGreeting(asn, address(i+1), slices.Concat(vpn, addPath, restart)...)
	greeting[22] = 0xff // a hold time that outlasts any fuzzing
	r.send(i, append(greeting, keepalive...))
	r.reaches(i, "established")
}

func (r *rig) reaches(i int, state string) {
	r.t.Helper()
	labtest.Eventually(r.t, state, func() bool { return r.status()[i].State == state })
}

// send returns when the feed has the outcome, or the session has been closed.
func (r *rig) send(i int, messages []byte) {
	_, _ = r.pipes[i].Write(messages)
	if session, _ := r.sessions.get(address(i + 1)); session.up {
		_, _ = r.pipes[i].Write(keepalive) // read only after its turn
		r.floor <- struct{}{}
		<-r.floor
	}
}
