package speaker

import (
	"reflect"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

type tableFields struct {
	global       int                                 // BgpServer
	globals      int                                 // TableManager
	learned      int                                 // peer
	ofNeighbor   int                                 // AdjRib
	accepted     typedField[map[bgp.RouteFamily]int] // AdjRib
	destinations int                                 // Table
	paths        int                                 // Destination
}

func (in *tableFields) findTables(s *survey, server, peer reflect.Type) {
	var manager, adjacent, table, sameTable, destination reflect.Type
	in.global, manager = s.field(server, "globalRib", reflect.Pointer)
	in.globals, table = s.field(manager, "Tables", reflect.Map, reflect.Pointer)
	in.learned, adjacent = s.field(peer, "adjRibIn", reflect.Pointer)
	in.ofNeighbor, sameTable = s.field(adjacent, "table", reflect.Map, reflect.Pointer)
	s.expect(sameTable == table, "one type of table")
	in.accepted.find(s, adjacent, "accepted")
	in.destinations, destination = s.field(table, "destinations", reflect.Map, reflect.Pointer)
	in.paths, _ = s.field(destination, "knownPathList", reflect.Slice)
}

// A table is GoBGP's map of one family's prefixes. It is for the loop.
type table struct {
	destinations reflect.Value
	paths        int
}

func (in *tableFields) table(t reflect.Value) table {
	return table{unlocked(t.Elem().Field(in.destinations)), in.paths}
}

func (in *internals) globalTable(family bgp.RouteFamily) table {
	return in.table(in.server.Field(in.global).Elem().Field(in.globals).MapIndex(reflect.ValueOf(family)))
}

func (t table) entries() int { return t.destinations.Len() }

// sweep removes the entries that have no path.
func (t table) sweep() {
	for prefix, entry := range t.destinations.Seq2() {
		if entry.Elem().Field(t.paths).Len() == 0 {
			t.destinations.SetMapIndex(prefix, reflect.Value{})
		}
	}
}

func (p *peer) learned() reflect.Value { return p.self.Elem().Field(p.in.learned).Elem() }

func (p *peer) tables() (tables []table) {
	for _, t := range p.learned().Field(p.in.ofNeighbor).Seq2() {
		tables = append(tables, p.in.table(t))
	}
	return tables
}

// received counts the neighbour's paths without a walk. The tally that GoBGP
// keeps leaves out two kinds of entry: empty ones, for each withdrawal of what it
// never had, and paths that have looped. When those are many, they are dealt with.
func (p *peer) received() uint64 {
	tables := p.tables()
	var paths, entries int
	for _, n := range *p.in.accepted.of(p.learned()) {
		paths += n
	}
	for _, t := range tables {
		entries += t.entries()
	}
	if entries <= 2*paths+worthSweeping {
		return uint64(paths)
	}
	entries = 0
	for _, t := range tables {
		t.sweep()
		entries += t.entries()
	}
	return uint64(max(paths, entries))
}
