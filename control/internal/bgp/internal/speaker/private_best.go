package speaker

import (
	"errors"
	"net"
	"net/netip"
	"reflect"
	"unsafe"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// A tablePath is the part of GoBGP's internal Path that has public types.
type tablePath interface {
	GetNlri() bgp.AddrPrefixInterface
	GetPathAttrs() []bgp.PathAttributeInterface
}

// A bestPath is one member of a prefix's best set.
type bestPath struct {
	nlri       bgp.AddrPrefixInterface
	attributes []bgp.PathAttributeInterface // a NEXT_HOP that GoBGP has replaced may remain
	neighbor   netip.Addr                   // zero for a local route
	withdrawn  bool
}

type bestFields struct {
	watchers        int                                      // BgpServer
	filters         int                                      // watcher
	best, multipath int                                      // watchEventBestPath
	parent, info    int                                      // Path
	withdraw        typedField[bool]                         // Path
	attributes      typedField[[]bgp.PathAttributeInterface] // Path
	source          int                                      // originInfo
	address         typedField[net.IP]                       // PeerInfo
}

func (in *bestFields) findWatchers(s *survey, server reflect.Type) {
	var watcher, filter reflect.Type
	in.watchers, watcher = s.field(server, "watcherMap", reflect.Map, reflect.Slice, reflect.Pointer)
	in.filters, filter = s.field(watcher, "filters", reflect.Map)
	s.expect(filter.Kind() == reflect.Func && filter.NumIn() == 1 && filter.NumOut() == 1 &&
		reflect.TypeFor[any]().AssignableTo(filter.In(0)) && filter.Out(0).Kind() == reflect.Bool, "event filters of type func(any) bool")
}

// learnEvent checks a sample of what divertBest delivers.
func (in *bestFields) learnEvent(sample any) error {
	var s survey
	event := reflect.TypeOf(sample)
	if event == nil || event.Kind() != reflect.Pointer {
		s.expect(false, "an event for each change of best path")
		return s.missing
	}
	var path, member, info, source reflect.Type
	in.best, path = s.field(event.Elem(), "PathList", reflect.Slice, reflect.Pointer)
	in.multipath, member = s.field(event.Elem(), "MultiPathList", reflect.Slice, reflect.Slice, reflect.Pointer)
	s.expect(member == path && reflect.PointerTo(path).Implements(reflect.TypeFor[tablePath]()), "Path.GetNlri or Path.GetPathAttrs")
	in.parent, member = s.field(path, "parent", reflect.Pointer)
	s.expect(member == path, "a Path's parent")
	in.withdraw.find(&s, path, "IsWithdraw")
	in.attributes.find(&s, path, "pathAttrs")
	in.info, info = s.field(path, "info", reflect.Pointer)
	in.source, source = s.field(info, "source", reflect.Pointer)
	in.address.find(&s, source, "Address")
	return s.missing
}

// divertBest has GoBGP's loop hand the sole watcher's best-path events to take.
// It poses as a filter that refuses them, which spares each prefix three
// channels and a protobuf. GoBGP must have no neighbours yet.
func (in *internals) divertBest(take func(event any)) error {
	for kind, watchers := range in.server.Field(in.watchers).Seq2() {
		if kind.String() != "bestpath" || watchers.Len() != 1 {
			continue
		}
		filters := unlocked(watchers.Index(0).Elem().Field(in.filters))
		filter := func(event any) bool { take(event); return false }
		// The two function types differ only in the name of an empty interface.
		filters.SetMapIndex(reflect.ValueOf(kind.String()).Convert(kind.Type()), reflect.NewAt(filters.Type().Elem(), unsafe.Pointer(&filter)).Elem())
		return nil
	}
	return errors.New("this version of GoBGP lacks a bestpath watcher; build Cairn with the version in its go.mod")
}

// appendBest appends an event's paths: the whole best set of one prefix, its
// withdrawal, or none if the change left the best paths alone.
func (in *bestFields) appendBest(paths []bestPath, event any) []bestPath {
	fields := reflect.ValueOf(event).Elem()
	list := fields.Field(in.best)
	if sets := fields.Field(in.multipath); sets.Len() > 0 {
		list = sets.Index(0)
	}
	for i := range list.Len() {
		public, path := list.Index(i).Interface().(tablePath), list.Index(i).Elem()
		p := bestPath{nlri: public.GetNlri(), withdrawn: *in.withdraw.of(path)}
		var edited bool
		for ; !path.Field(in.parent).IsNil(); path = path.Field(in.parent).Elem() {
			edited = edited || len(*in.attributes.of(path)) > 0
		}
		// GetPathAttrs is dear, and for most paths only copies the original's.
		if p.attributes = *in.attributes.of(path); edited {
			p.attributes = public.GetPathAttrs()
		}
		if source := path.Field(in.info).Elem().Field(in.source); !source.IsNil() {
			p.neighbor = addrOf(*in.address.of(source.Elem()))
		}
		paths = append(paths, p)
	}
	return paths
}
