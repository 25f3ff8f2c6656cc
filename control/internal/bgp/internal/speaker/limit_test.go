package speaker

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

const perUpdate = 190

// nthUpdate announces or withdraws the nth run of identifiers.
func nthUpdate(n int, withdraw bool) []byte {
	var list []byte
	for i := range perUpdate {
		list = appendIdentifier(list, 1, uint32(perUpdate*n+i))
	}
	if withdraw {
		return labtest.BGPRoutes(nil, labtest.BGPAttribute(0x80, 15, append([]byte{0, 2, 1}, list...)...), nil)
	}
	return mappingUpdate(list)
}

func appendIdentifier(list []byte, pathID, id uint32) []byte {
	list = append(binary.BigEndian.AppendUint32(list, pathID), 128, 0x20, 1, 0xd, 0xb8, 0, 5, 0, 0, 0, 0, 0, 0)
	return binary.BigEndian.AppendUint32(list, id)
}

func mappingUpdate(identifiers []byte) []byte {
	reach := slices.Concat([]byte{0, 2, 1, 16}, netip.MustParseAddr("2001:db8:a::1").AsSlice(), []byte{0}, identifiers)
	return labtest.BGPRoutes(nil, slices.Concat(origin, asPath, labtest.BGPAttribute(0x80, 14, reach...)), nil)
}

func TestMappingsThatComeAndGoLeaveNothing(t *testing.T) {
	r := newRig(t, config.KindILA)
	const updates = 40
	for n := range updates {
		r.send(0, nthUpdate(n, false))
		if got := r.status()[0]; got.Received != perUpdate || got.Accepted != perUpdate {
			t.Fatalf("after update %d: %+v", n, got)
		}
		r.send(0, slices.Concat(nthUpdate(n, true), nthUpdate(updates+n, true))) // the second were never announced
	}
	r.loop.step()
	r.loop.run(func() {
		p := r.internals.peer(address(1).String())
		for _, table := range append(p.tables(), r.internals.globalTable(bgp.RF_IPv6_VPN)) {
			if n := table.entries(); n > 2*worthSweeping {
				t.Errorf("one of GoBGP's tables has %d entries", n)
			}
		}
	})
}

func TestPathsOfAPrefixAreLimited(t *testing.T) {
	r := newRig(t, config.KindILA)
	for id := range uint32(maxPaths + 1) {
		r.send(0, mappingUpdate(appendIdentifier(nil, id, 1)))
	}
	r.feed.mu.Lock()
	defer r.feed.mu.Unlock()
	if paths := r.feed.sets.byID[r.feed.sets.lastID].Paths; len(paths) != maxPaths {
		t.Errorf("the parent is told of %d paths", len(paths))
	}
}

func TestRestartsInARowAreLimited(t *testing.T) {
	r := newRig(t, config.KindServer)
	r.send(0, labtest.BGPRoutes(nil, path, labtest.BGPPrefixes(netip.MustParsePrefix("203.0.113.16/28"))))
	for n := range maxRestarts + 1 {
		if r.status()[0].Received != 1 {
			t.Fatalf("the route went after %d restarts", n)
		}
		r.loop.run(func() {
			p := r.internals.peer(address(1).String())
			p.edit(func(*oc.Neighbor) { p.skipIdle() })
		})
		must(t, r.pipes[0].Close())
		if n < maxRestarts {
			r.connect(0, config.KindServer)
		}
	}
	labtest.Eventually(t, "the route to go", func() bool { return r.status()[0].Accepted == 0 })
}
