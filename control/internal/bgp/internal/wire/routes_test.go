package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"cairn/internal/config"
)

func sample() []Update {
	plain := &PathSet{Kind: config.KindTransit, Paths: []Path{
		{Neighbor: netip.MustParseAddr("192.0.2.2"), NextHop: netip.MustParseAddr("2001:db8::2")},
		{Neighbor: netip.MustParseAddr("2001:db8::3"), NextHop: netip.MustParseAddr("fe80::3"), Link: "wan0"},
	}}
	server := &PathSet{Kind: config.KindServer, Paths: []Path{{Neighbor: plain.Paths[0].Neighbor, Origin: "o", Shared: true, Attribute: "a"}}}
	return []Update{
		{Prefix: netip.MustParsePrefix("0.0.0.0/0"), Set: plain},
		{Prefix: netip.MustParsePrefix("2001:db8::1/128")},
		{Prefix: netip.MustParsePrefix("203.0.113.16/28"), Set: server},
		{Prefix: netip.MustParsePrefix("::/0"), Set: plain},
		{Prefix: netip.MustParsePrefix("198.18.0.0/24"), EAF: true},
	}
}

func TestFramesRoundTripAndShareSets(t *testing.T) {
	r := NewReader(bytes.NewReader(AppendFrame(AppendFrame(nil, sample(), false), sample(), true)))
	var sets []*PathSet
	for _, wantSynced := range []bool{false, true} {
		got, synced, err := r.Read()
		if err != nil || synced != wantSynced || !reflect.DeepEqual(got, sample()) {
			t.Fatalf("Read = %v, %v, %v", got, synced, err)
		}
		sets = append(sets, got[0].Set, got[3].Set)
	}
	if len(slices.Compact(sets)) != 1 {
		t.Error("equal sets have different pointers")
	}
}

func TestMappersSetsAreNotKept(t *testing.T) {
	update := sample()[0]
	update.Set.Kind = config.KindMapper
	r := NewReader(bytes.NewReader(AppendFrame(nil, []Update{update}, false)))
	if got, _, err := r.Read(); err != nil || !reflect.DeepEqual(got, []Update{update}) || len(r.interned) != 0 {
		t.Errorf("Read = %v, %v, and kept %d sets", got, err, len(r.interned))
	}
}

func TestCutFrameGivesNothing(t *testing.T) {
	frame := AppendFrame(nil, sample(), true)
	for n := range len(frame) {
		got, synced, err := NewReader(bytes.NewReader(frame[:n])).Read()
		if got != nil || synced || !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatalf("the first %d bytes gave %v, %v, %v", n, got, synced, err)
		}
	}
}

// FuzzReader requires whatever is read to be fit for use, and to encode to itself.
func FuzzReader(f *testing.F) {
	frame := AppendFrame(nil, sample(), true)[4:]
	for i := range frame {
		for _, value := range []byte{1, 0xff} {
			damaged := slices.Clone(frame)
			damaged[i] = value
			f.Add(damaged)
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		frame := append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
		got, synced, err := NewReader(bytes.NewReader(frame)).Read()
		if err != nil {
			if got != nil || !errors.Is(err, ErrCorrupt) {
				t.Fatalf("Read = %v, %v", got, err)
			}
			return
		}
		for _, u := range got {
			if !u.Prefix.IsValid() || u.Set != nil && len(u.Set.Paths) == 0 {
				t.Fatalf("read %+v", u)
			}
		}
		again, syncedAgain, err := NewReader(bytes.NewReader(AppendFrame(nil, got, synced))).Read()
		if err != nil || syncedAgain != synced || !reflect.DeepEqual(again, got) {
			t.Fatalf("%v came back as %v, %v", got, again, err)
		}
	})
}
