package speaker

// Every reach into GoBGP's private parts is in the files named private_*.
// findInternals checks each name and type first, so an upgrade that moves one
// stops the speaker at its start.

import (
	"fmt"
	"reflect"

	"github.com/osrg/gobgp/v3/pkg/server"
)

// internals holds the indices of the fields that are used.
type internals struct {
	server reflect.Value
	bestFields
	peerFields
	tableFields
}

// findInternals checks all but the event type, which only an event reveals.
func findInternals(b *server.BgpServer) (*internals, error) {
	in := &internals{server: reflect.ValueOf(b).Elem()}
	var s survey
	in.findWatchers(&s, in.server.Type())
	peer := in.findPeers(&s, in.server.Type())
	in.findTables(&s, in.server.Type(), peer)
	return in, s.missing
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

// A typedField is a private field whose type is public.
type typedField[T any] int

func (f *typedField[T]) find(s *survey, in reflect.Type, name string) {
	index, found := s.field(in, name)
	s.expect(found == reflect.TypeFor[T](), fmt.Sprintf("%v.%s of type %v", in, name, reflect.TypeFor[T]()))
	*f = typedField[T](index)
}

// of returns the field of a struct.
func (f typedField[T]) of(owner reflect.Value) *T {
	return (*T)(owner.Field(int(f)).Addr().UnsafePointer())
}

// unlocked returns a private field as one that may be used and changed.
func unlocked(field reflect.Value) reflect.Value {
	return reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Elem()
}
