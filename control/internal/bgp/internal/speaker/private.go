package speaker

// Every reach into GoBGP's private parts is in this file. findInternals checks
// each name and type first, so an upgrade that moves one stops the speaker at
// its start.

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"sync"
	"unsafe"

	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/server"
)

// A tablePath is the part of GoBGP's internal Path that has public types.
type tablePath interface {
	GetNlri() bgp.AddrPrefixInterface
	GetPathAttrs() []bgp.PathAttributeInterface
}

// A bestPath is one member of a prefix's best set.
type bestPath struct {
	tablePath
	neighbor  netip.Addr // zero for a local route
	withdrawn bool
}

// internals holds the indices of the fields that are used, by their struct.
type internals struct {
	server reflect.Value

	watchers, peers        int // BgpServer
	filters                int // watcher
	fsm                    int // peer
	lock, config           int // fsm
	event                  reflect.Type
	best, multipath        int // watchEventBestPath
	parent, info, withdraw int // Path
	source                 int // originInfo
	address                int // PeerInfo
}

// A survey walks GoBGP's types and notes what is not as expected.
type survey struct{ missing error }

func (s *survey) expect(ok bool, what string) {
	if !ok && s.missing == nil {
		s.missing = fmt.Errorf("this version of GoBGP lacks %s; build Cairn with the version in its go.mod", what)
	}
}

// field finds a struct's field. It returns the type that lies inside the given
// wrappers, outermost first.
func (s *survey) field(in reflect.Type, name string, wrappers ...reflect.Kind) (int, reflect.Type) {
	var f reflect.StructField
	ok := in.Kind() == reflect.Struct
	if ok {
		f, ok = in.FieldByName(name)
	}
	for _, kind := range wrappers {
		if ok = ok && f.Type.Kind() == kind; ok {
			f.Type = f.Type.Elem()
		}
	}
	if s.expect(ok && len(f.Index) == 1, in.String()+"."+name); !ok {
		return 0, in
	}
	return f.Index[0], f.Type
}

func fieldOf[T any](s *survey, in reflect.Type, name string) int {
	index, found := s.field(in, name)
	s.expect(found == reflect.TypeFor[T](), fmt.Sprintf("%v.%s of type %v", in, name, reflect.TypeFor[T]()))
	return index
}

// findInternals checks all but the event type, which only an event reveals.
func findInternals(b *server.BgpServer) (*internals, error) {
	in := &internals{server: reflect.ValueOf(b).Elem()}
	var s survey
	var watcher, filter, peer, fsm reflect.Type
	in.watchers, watcher = s.field(in.server.Type(), "watcherMap", reflect.Map, reflect.Slice, reflect.Pointer)
	in.filters, filter = s.field(watcher, "filters", reflect.Map)
	s.expect(filter.Kind() == reflect.Func && filter.NumIn() == 1 && filter.NumOut() == 1 &&
		reflect.TypeFor[any]().AssignableTo(filter.In(0)) && filter.Out(0).Kind() == reflect.Bool, "event filters of type func(any) bool")
	in.peers, peer = s.field(in.server.Type(), "neighborMap", reflect.Map, reflect.Pointer)
	in.fsm, fsm = s.field(peer, "fsm", reflect.Pointer)
	in.lock, in.config = fieldOf[sync.RWMutex](&s, fsm, "lock"), fieldOf[*oc.Neighbor](&s, fsm, "pConf")
	return in, s.missing
}

// learnEvent checks a sample of what divertBest delivers.
func (in *internals) learnEvent(sample any) error {
	var s survey
	if in.event = reflect.TypeOf(sample); in.event == nil || in.event.Kind() != reflect.Pointer {
		s.expect(false, "an event for each change of best path")
		return s.missing
	}
	var path, member, info, source reflect.Type
	in.best, path = s.field(in.event.Elem(), "PathList", reflect.Slice, reflect.Pointer)
	in.multipath, member = s.field(in.event.Elem(), "MultiPathList", reflect.Slice, reflect.Slice, reflect.Pointer)
	s.expect(member == path && reflect.PointerTo(path).Implements(reflect.TypeFor[tablePath]()), "Path.GetNlri or Path.GetPathAttrs")
	in.parent, member = s.field(path, "parent", reflect.Pointer)
	s.expect(member == path, "a Path's parent")
	in.withdraw = fieldOf[bool](&s, path, "IsWithdraw")
	in.info, info = s.field(path, "info", reflect.Pointer)
	in.source, source = s.field(info, "source", reflect.Pointer)
	in.address = fieldOf[net.IP](&s, source, "Address")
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
		field := watchers.Index(0).Elem().Field(in.filters)
		filters := reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem()
		filter := func(event any) bool { take(event); return false }
		// The two function types differ only in the name of an empty interface.
		filters.SetMapIndex(reflect.ValueOf(kind.String()).Convert(kind.Type()), reflect.NewAt(field.Type().Elem(), unsafe.Pointer(&filter)).Elem())
		return nil
	}
	return errors.New("this version of GoBGP lacks a bestpath watcher; build Cairn with the version in its go.mod")
}

// appendBest appends an event's paths: the whole best set of one prefix, its
// withdrawal, or none if the change left the best paths alone.
func (in *internals) appendBest(paths []bestPath, event any) []bestPath {
	fields := reflect.ValueOf(event).Elem()
	list := fields.Field(in.best)
	if sets := fields.Field(in.multipath); sets.Len() > 0 {
		list = sets.Index(0)
	}
	for i := range list.Len() {
		path := list.Index(i)
		p := bestPath{tablePath: path.Interface().(tablePath), withdrawn: path.Elem().Field(in.withdraw).Bool()}
		for !path.Elem().Field(in.parent).IsNil() {
			path = path.Elem().Field(in.parent)
		}
		if source := path.Elem().Field(in.info).Elem().Field(in.source); !source.IsNil() {
			p.neighbor = addrOf(source.Elem().Field(in.address).Bytes())
		}
		paths = append(paths, p)
	}
	return paths
}

// editPeer reaches restart state that GoBGP's API does not. No neighbour may be
// added or removed meanwhile.
func (in *internals) editPeer(address string, edit func(*oc.Neighbor)) {
	peer := in.server.Field(in.peers).MapIndex(reflect.ValueOf(address))
	if !peer.IsValid() {
		return
	}
	fsm := peer.Elem().Field(in.fsm).Elem()
	lock := (*sync.RWMutex)(fsm.Field(in.lock).Addr().UnsafePointer())
	lock.Lock()
	defer lock.Unlock()
	edit((*oc.Neighbor)(fsm.Field(in.config).UnsafePointer()))
}
