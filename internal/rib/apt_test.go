package rib

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"cairn/internal/fib"
)

// newMapper returns a default mapper with 192.0.2.0/24 on its one link.
func newMapper(t *testing.T) *RIB {
	r := New(func(int, netip.Addr) {})
	t.Cleanup(r.Close)
	for _, err := range []error{
		r.SetLinks(map[int]Link{1: {MTU: 1500, Up: true}}, [fib.MaxPorts]fib.Port{}),
		r.Set(netip.MustParsePrefix("192.0.2.0/24"), Route{Source: SourceConnected, Kind: fib.Forward, Hops: []Hop{{Link: 1}}}),
		r.SetAPT(APT{Mapper: true, Addresses: []netip.Addr{netip.MustParseAddr("192.0.2.1")}}),
		r.Commit(),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return r
}

func slowLongest(mappings []netip.Prefix, addr netip.Addr) (longest netip.Prefix) {
	for _, m := range mappings {
		if m.Contains(addr) && m.Bits() > longest.Bits() {
			longest = m
		}
	}
	return longest
}

func TestMappingsAgainstModel(t *testing.T) {
	r, random := newMapper(t), rand.New(rand.NewPCG(7, 7))
	address := func() netip.Addr {
		last := byte(random.Uint32())
		if random.IntN(2) == 0 {
			return netip.AddrFrom4([4]byte{198, 18, 0, last})
		}
		return netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 15: last})
	}
	etr := func() netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(2 + random.IntN(4))}) }
	idle := r.fib.Allocated()
	var model []netip.Prefix
	for range 500 {
		addr := address()
		prefix := netip.PrefixFrom(addr, addr.BitLen()-random.IntN(10)).Masked()
		if len(model) > 0 && random.IntN(2) == 0 {
			r.DeleteMapping(model[0])
			model = model[1:]
		} else if err := r.SetMapping(prefix, etr(), etr()); err != nil {
			t.Fatal(err)
		} else if !slices.Contains(model, prefix) {
			model = append(model, prefix)
		}
		if err := r.Commit(); err != nil {
			t.Fatal(err)
		}
		addr = address()
		own := slowLongest(model, addr)
		if answer, mapped := r.LookupMapping(addr); answer.Prefix != own || mapped != own.IsValid() {
			t.Fatalf("among %v, %s is in %s, want %s", model, addr, answer.Prefix, own)
		}
		var listed []netip.Prefix
		for l := (Listing{Identifiers: true}); !l.Done(); {
			for _, offer := range r.List(&l, 3) {
				if offer.Route.Source == SourceAPT {
					listed = append(listed, offer.Prefix)
				}
			}
		}
		if want := slices.SortedFunc(slices.Values(model), netip.Prefix.Compare); !slices.Equal(listed, want) || r.Count().APT != len(want) {
			t.Fatalf("listed %v and counted %d, want %v", listed, r.Count().APT, want)
		}
	}
	for _, prefix := range model {
		r.DeleteMapping(prefix)
	}
	if err := r.Commit(); err != nil || r.fib.Allocated() != idle {
		t.Errorf("%d actions are left of an idle %d: %v", r.fib.Allocated(), idle, err)
	}
}

func TestRoutedETR(t *testing.T) {
	r := newMapper(t)
	for etr, want := range map[string]bool{"192.0.2.9": true, "198.51.100.9": false, "2001:db8::9": false} {
		if got := r.Routed(netip.MustParseAddr(etr)); got != want {
			t.Errorf("Routed(%s) is %t", etr, got)
		}
	}
}
