package ila

import (
	"math/rand/v2"
	"net/netip"
	"testing"
)

// The wire address is what Linux's ILA made of the SIR address.
func TestLinuxVector(t *testing.T) {
	address, wire := netip.MustParseAddr("3333:0:0:1:2000:0:1:87"), netip.MustParseAddr("2001:0:87:0:3000:0:1:333")
	sir, id := Split(address)
	locator, wireID := Split(wire)
	if got := Join(locator, NeutralMap.ToWire(id, Delta(sir, locator))); got != wire {
		t.Errorf("translated to %s, want %s", got, wire)
	}
	if got := Join(sir, NeutralMap.FromWire(wireID, Delta(locator, sir))); got != address {
		t.Errorf("restored to %s, want %s", got, address)
	}
	if got := NeutralMap.FromWire(id, Delta(locator, sir)); got != id {
		t.Errorf("an identifier without the C-bit became %x", got)
	}
}

// sum is the Internet checksum's sum, by its definition as a residue.
func sum(halves ...uint64) (total uint64) {
	for _, half := range halves {
		total += half % 0xffff
	}
	return total % 0xffff
}

func TestTranslationProperties(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		sir, locator, id := awkward(random), awkward(random), awkward(random)
		if sum(locator, uint64(Delta(sir, locator))) != sum(sir) {
			t.Fatalf("Delta(%x, %x) = %x", sir, locator, Delta(sir, locator))
		}
		for mode := NeutralMap; mode <= NoAction; mode++ {
			wire := mode.ToWire(id, Delta(sir, locator))
			back := mode.FromWire(wire, Delta(locator, sir))
			switch neutral := mode <= NeutralMapAuto; {
			case mode.Check(id) != nil:
				if back == id && sir != 0 && locator != 0 {
					t.Fatalf("%s refuses %x, which %x and %x restore", mode, id, sir, locator)
				}
			case back != id:
				t.Fatalf("%s restored %x as %x, between %x and %x", mode, id, back, sir, locator)
			case neutral && sum(locator, wire) != sum(sir, id), !neutral && wire != id:
				t.Fatalf("%s sent %x as %x, between %x and %x", mode, id, wire, sir, locator)
			}
		}
	}
}

func TestChecksumNames(t *testing.T) {
	for name, want := range map[string]Checksum{
		"neutral-map": NeutralMap, "neutral-map-auto": NeutralMapAuto, "adj-transport": AdjustTransport, "no-action": NoAction,
	} {
		var got Checksum
		if err := got.UnmarshalText([]byte(name)); err != nil || got != want || got.String() != name {
			t.Errorf("%q gave %v, %v", name, got, err)
		}
	}
	if new(Checksum).UnmarshalText([]byte("neutral")) == nil {
		t.Error("an unknown name was accepted")
	}
}
