package ila

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"
)

// awkward returns 64 bits that are rich in the words where carries go wrong.
func awkward(random *rand.Rand) (h uint64) {
	for range 4 {
		h = h<<16 | []uint64{0, 1, 0x1000, 0xefff, 0xfffe, 0xffff, random.Uint64N(1 << 16)}[random.IntN(7)]
	}
	return h
}

func TestIdentifierLayouts(t *testing.T) {
	tenant := netip.MustParsePrefix("2001:db8:7:8:9:a::/96")
	for text, want := range map[string]uint64{
		"198.18.2.3":           0x4abcdef1_c6120203,
		"2001:db8:7:8:9:a:b:c": 0x6abcdef1_000b000c,
		"ff05::fff:1234":       0x8abcdef1_5fff1234,
	} {
		addr := netip.MustParseAddr(text)
		if id, ok := FromVirtual(0xabcdef1, addr); !ok || id != want || VNID(id) != 0xabcdef1 || ToVirtual(id, tenant) != addr {
			t.Errorf("%s gave %x, which stands for %s", addr, id, ToVirtual(id, tenant))
		}
	}
	for _, group := range []string{"ff15::1", "ff05::1000:0", "ff05:1::1"} {
		if id, ok := FromVirtual(1, netip.MustParseAddr(group)); ok {
			t.Errorf("%s does not fit, yet gave %x", group, id)
		}
	}
}

func TestEveryTypeRoundTrips(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	accepted := map[Type]int{}
	for range 100_000 {
		id, sir, locator := awkward(random)&^CBit^random.Uint64N(8)<<typeShift, awkward(random), awkward(random)
		other := Join(awkward(random), awkward(random))
		d := Domain{
			SIR: sir, Checksum: Checksum(random.IntN(4)), Typed: true,
			Tenants: map[uint32]netip.Prefix{VNID(id): netip.PrefixFrom(other, 96)}, NonLocals: map[uint64]netip.Addr{id: other},
		}
		if d.Checksum.CheckTyped(id) != nil {
			continue
		}
		accepted[TypeOf(id)]++
		otherHi, otherLo := Split(other)
		want := map[Type]uint64{ // the sums of section 5.4.1
			LocallyUnique: sum(sir, id), VirtualIPv4: sum(id), VirtualIPv6: sum(otherHi, id),
			VirtualGroup: sum(0xff00|id>>28&0xf, id), NonLocal: sum(otherHi, otherLo),
		}[TypeOf(id)]
		wire, rest, ok := d.Locate(id, locator)
		back, backRest, backOK := d.Restore(wire, locator)
		switch {
		case !ok || !backOK || back != id || sum(uint64(rest), uint64(backRest)) != 0:
			t.Fatalf("%+v restored %x as %x from %x:%x", d, id, back, locator, wire)
		case d.Checksum <= NeutralMapAuto && sum(locator, wire) != want:
			t.Fatalf("%+v sent %x as %x:%x, which is not neutral", d, id, locator, wire)
		case d.Checksum != NoAction && sum(locator, wire, uint64(rest)) != sum(sir, id):
			t.Fatalf("%+v sent %x as %x:%x, with a wrong checksum", d, id, locator, wire)
		}
	}
	for kind := range Type(8) {
		if mappable := kind >= LocallyUnique && kind <= NonLocal; mappable != (accepted[kind] > 0) {
			t.Errorf("%d identifiers of type %d were accepted", accepted[kind], kind)
		}
	}
}

func TestEveryInterfaceIdentifierMovesAndReturns(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for range 100_000 {
		iid, device, locator := awkward(random), awkward(random), awkward(random)
		for mode := NeutralMapAuto; mode <= NoAction; mode++ {
			wire, rest := mode.Move(iid, device, locator)
			back, backRest := mode.Move(wire, locator, device)
			switch {
			case back != iid || sum(uint64(rest), uint64(backRest)) != 0:
				t.Fatalf("%s restored %x as %x, between %x and %x", mode, iid, back, device, locator)
			case mode != NoAction && sum(locator, wire, uint64(rest)) != sum(device, iid), mode == NeutralMapAuto && iid != 0 && rest != 0:
				t.Fatalf("%s sent %x as %x, between %x and %x", mode, iid, wire, device, locator)
			}
		}
	}
}

func TestAnIndexRestsBetweenDevices(t *testing.T) {
	index, a, b := netip.MustParsePrefix("2001:db8:a:1::/64"), netip.MustParsePrefix("2001:db8:d:a::/64"), netip.MustParsePrefix("2001:db8:d:b::/64")
	var none netip.Prefix
	var x Indexes
	for _, step := range []struct {
		at           int64
		wanted, gets netip.Prefix
	}{
		{0, a, a}, {10, none, a}, {20, a, a}, // its own device may come back at once
		{30, none, a}, {40, b, none}, {50, a, none}, {89, b, none}, {90, b, b},
		{100, a, none}, {160, none, none}, {161, a, a},
	} {
		wanted := Indexes{}
		if step.wanted.IsValid() {
			wanted[index] = Index{Device: step.wanted, HoldDown: time.Minute}
		}
		if x = x.Next(wanted, time.Unix(step.at, 0)); x[index].Device != step.gets {
			t.Fatalf("at %d s the index leads to %s, want %s", step.at, x[index].Device, step.gets)
		}
	}
}

func TestGeneratedIdentifiers(t *testing.T) {
	seen, refused := map[uint64]bool{}, 0
	for i := range 1 << 16 {
		now := time.Unix(1e9, 0).Add(time.Duration(i) * Tick)
		registered, ok := Registered(now, 0xabcdef)
		ids := []uint64{Hashed(now, [8]byte{1}), Hashed(now, [8]byte{2}), registered}
		if !ok {
			ids, refused = ids[:2], refused+1
		}
		for _, id := range ids {
			if seen[id] || TypeOf(id) != LocallyUnique || NeutralMap.CheckTyped(id) != nil || registered>>36 != 0x2abcdef {
				t.Fatalf("tick %d gave %x", i, ids)
			}
			seen[id] = true
		}
	}
	if refused != 1 {
		t.Errorf("%d ticks had no identifier, want 1", refused)
	}
}
