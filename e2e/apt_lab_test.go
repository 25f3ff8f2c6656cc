package e2e

import (
	"fmt"
	"slices"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/transit"
)

// A figure is package transit's network, running. m1 and m2 hear each other only
// through a BIRD in x2. itr1 has a border to the host peer, and m1 a third
// mapper, m3, for a neighbour.
type figure struct {
	*transit.Network
	t        *testing.T
	lab      *labtest.Lab
	peer     *lab.Host
	m3       *transit.Node
	bird     *labtest.BIRD
	config   map[*transit.Node]string
	sessions map[*transit.Node]*labtest.Tap // the far ends of m1's and m2's links, from the start
	cairn    map[*transit.Node]*labtest.Cairn
}

const birdASN = 64500

func TestAPT(t *testing.T) {
	eachFamily(t, func(t *testing.T, tunnels family) {
		g := newFigure(t, lab.Family(slices.Index(families, tunnels)))
		// Each step starts from the caches that the ones before it left.
		for _, step := range []func(){
			g.passesMappingsThroughBIRD,
			g.asksTheMapperOnce,
			g.sendsUnmappedSpaceNatively,
			g.hidesNoLongerMapping,
			g.clearsTheCacheForANewMapping,
			g.refusesForgedMappings,
			g.savesThePacketAtADeadLink,
			g.carriesTCPThroughFailures,
			g.pinsKeys,
		} {
			step()
		}
	})
}

func newFigure(t *testing.T, f lab.Family) *figure {
	g := &figure{t: t, lab: labtest.New(t), config: map[*transit.Node]string{}, cairn: map[*transit.Node]*labtest.Cairn{}}
	var err error
	g.Network, err = transit.Build(g.lab.Lab, binary, f)
	must(g.t, err)
	g.peer, err = g.AddPeer()
	must(g.t, err)
	g.m3, err = g.AddMapper()
	must(g.t, err)

	speaker := g.RouterAddr(g.M2)
	bird := "router id 192.0.2.9;\nprotocol static { ipv6; route 2001:db8:f::/48 via \"x1\"; }\n"
	g.sessions = map[*transit.Node]*labtest.Tap{}
	for _, m := range []*transit.Node{g.M1, g.M2} {
		bird += fmt.Sprintf(`protocol bgp %s { local %s as %d; neighbor %s as %d; multihop; connect delay time 1;
			ipv6 { import all; export where source = RTS_BGP; next hop address 2001:db8:f:3::1; }; }
			`, m.Name(), speaker, birdASN, m.Addr, m.ASN())
		g.config[m] = transit.Neighbor(speaker, birdASN)
		g.sessions[m] = g.lab.Wrap(m.Router).Tap(m.Name())
	}
	g.config[g.M1] += transit.Neighbor(g.m3.Addr, g.m3.ASN())
	g.config[g.m3] = transit.Neighbor(g.M1.Addr, g.M1.ASN())
	g.bird = g.lab.Wrap(g.X2).BIRD(bird)
	for _, node := range append(g.Nodes(), g.m3) {
		g.config[node] = g.Config(node) + g.config[node]
		g.start(node)
	}
	return g
}

func (g *figure) start(node *transit.Node) {
	g.cairn[node] = g.lab.Wrap(node.Host).StartCairn(binary, g.config[node])
}

func (g *figure) reload(node *transit.Node, extra string) {
	g.t.Helper()
	mustReload(g.t, g.lab.Wrap(node.Host), g.config[node]+extra)
}

// mapsTo reports whether a node's workers would tunnel both addresses to the ETR.
func (g *figure) mapsTo(node *transit.Node, addrs transit.Pair, etr *transit.Node) bool {
	g.t.Helper()
	return !slices.ContainsFunc(g.cairn[node].Lookup(addrs[:]...), func(d lab.Decision) bool {
		return d.Action != "tunnel" || !slices.Equal(d.Via, []string{etr.Addr})
	})
}

func (g *figure) awaitMapping(node *transit.Node, addrs transit.Pair, etr *transit.Node) {
	g.t.Helper()
	labtest.Eventually(g.t, fmt.Sprintf("%s to map %v to %s", node.Name(), addrs, etr.Name()), func() bool { return g.mapsTo(node, addrs, etr) })
}

// expectPath sends one datagram to each address, which must arrive by the path.
func (g *figure) expectPath(to *lab.Host, addrs transit.Pair, want string) {
	g.t.Helper()
	for _, addr := range addrs {
		path, err := g.Follow(g.t.Context(), to, addr)
		if err != nil || path.String() != want {
			g.t.Fatalf("a datagram to %s went %v, want %s (error: %v)", addr, path, want, err)
		}
	}
}

func (g *figure) settlePath(to *lab.Host, addrs transit.Pair, want string) {
	g.t.Helper()
	for _, addr := range addrs {
		_, err := g.Settle(g.t.Context(), to, addr, want)
		must(g.t, err)
	}
}
