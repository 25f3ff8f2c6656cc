package xlat

import (
	"bytes"
	"slices"
	"testing"
)

// expectKinds tries every type, and every code and pointer that could matter.
// Whatever want does not list must be refused.
func expectKinds(t *testing.T, from, to func(kind) []byte, want map[kind]kind, tried []kind) {
	t.Helper()
	for k, translated := range want {
		expect(t, from(k), to(translated))
	}
	for _, k := range tried {
		if _, listed := want[k]; !listed {
			if _, r := run(t, from(k), params(from(k), other(from(k)))); r != ICMPType {
				t.Errorf("%v: %v, want it refused", k, r)
			}
		}
	}
}

func TestEveryError(t *testing.T) {
	quote := udp(filler(20))
	four := func(k kind) []byte { return error4(k, quote.four) }
	six := func(k kind) []byte { return error6(k, quote.six) }

	to6 := map[kind]kind{
		{3, 2, 0}: {4, 1, 6}, {3, 3, 0}: {1, 4, 0}, {3, 4, 0}: {2, 0, 1280}, {11, 0, 0}: {3, 0, 0}, {11, 1, 0}: {3, 1, 0},
		{12, 2, 0}: {4, 0, 0},
	}
	for _, code := range []uint8{0, 1, 5, 6, 7, 8, 11, 12} {
		to6[kind{3, code, 0}] = kind{1, 0, 0}
	}
	for _, code := range []uint8{9, 10, 13, 15} {
		to6[kind{3, code, 0}] = kind{1, 1, 0}
	}
	for from, to := range map[uint32]uint32{0: 0, 1: 1, 2: 4, 3: 4, 8: 7, 9: 6, 12: 8, 13: 8, 14: 8, 15: 8, 16: 24, 17: 24, 18: 24, 19: 24} {
		to6[kind{12, 0, from << 24}] = kind{4, 0, to}
	}
	to4 := map[kind]kind{
		{1, 0, 0}: {3, 1, 0}, {1, 1, 0}: {3, 10, 0}, {1, 2, 0}: {3, 1, 0}, {1, 3, 0}: {3, 1, 0}, {1, 4, 0}: {3, 3, 0},
		{2, 0, 0}: {3, 4, 68}, {3, 0, 0}: {11, 0, 0}, {3, 1, 0}: {11, 1, 0}, {4, 1, 0}: {3, 2, 0},
	}
	for from, to := range map[uint32]uint32{0: 0, 1: 1, 4: 2, 5: 2, 6: 9, 7: 8} {
		to4[kind{4, 0, from}] = kind{12, 0, to << 24}
	}
	for i := range uint32(16) {
		to4[kind{4, 0, 8 + i}], to4[kind{4, 0, 24 + i}] = kind{12, 0, 12 << 24}, kind{12, 0, 16 << 24}
	}

	var tried4, tried6 []kind
	for i := range uint32(256) {
		n := uint8(i)
		tried4 = append(tried4, kind{3, n, 0}, kind{12, n, 0}, kind{12, 0, i << 24})
		tried6 = append(tried6, kind{1, n, 0}, kind{4, n, 0}, kind{4, 0, i})
		if n != 0 && n != 8 {
			tried4 = append(tried4, kind{n, 0, 0})
		}
		if n != 128 && n != 129 {
			tried6 = append(tried6, kind{n, 0, 0})
		}
	}
	expectKinds(t, four, six, to6, tried4)
	expectKinds(t, six, four, to4, tried6)
}

func TestQuotes(t *testing.T) {
	for name, p := range samples() {
		t.Run(name, func(t *testing.T) {
			for _, shown := range []int{8, min(len(p.four)-20, 500)} {
				four, six := error4(kind{11, 0, 0}, p.four[:20+shown]), error6(kind{3, 0, 0}, p.six[:len(p.six)-len(p.four)+20+shown])
				expect(t, four, six)
				expect(t, six, four)
			}
		})
	}
	big := udp(filler(1400))
	expect(t, error4(kind{11, 0, 0}, big.four), error6(kind{3, 0, 0}, big.six[:1232]))
}

func TestReportedMTU(t *testing.T) {
	p := udp(filler(2000))
	tooBig4 := func(mtu uint32) []byte { return error4(kind{3, 4, mtu}, p.four[:28]) }
	tooBig6 := func(mtu uint32) []byte { return error6(kind{2, 0, mtu}, p.six[:48]) }
	for i, c := range []struct {
		in         []byte
		mtu4, mtu6 int
		want       uint32
	}{
		{tooBig4(1400), 0, 0, 1420}, {tooBig4(576), 0, 0, 1280}, {tooBig4(0), 0, 0, 2022},
		{tooBig4(1500), 1500, 1500, 1500}, {tooBig4(1500), 1300, 1500, 1320},
		{tooBig6(1400), 0, 0, 1380}, {tooBig6(1 << 20), 0, 0, 65515},
		{tooBig6(1500), 1300, 1500, 1300}, {tooBig6(1500), 1500, 1400, 1380},
		{error6(kind{2, 0, 1400}, p.fragment(0, 1448).six[:56]), 0, 0, 1372},
	} {
		choices := params(c.in, other(c.in))
		choices.MTU4, choices.MTU6 = c.mtu4, c.mtu6
		got, r := run(t, c.in, choices)
		at := 24
		if is6(got) {
			at = 44
		}
		if mtu := be.Uint32(got[at:]); r != OK || mtu != c.want {
			t.Errorf("case %d: %v, MTU %d, want %d", i, r, mtu, c.want)
		}
	}
}

func TestExtensionsFollowTheQuote(t *testing.T) {
	p, extension := udp(filler(400)), bytes.Repeat([]byte{0xee}, 12)
	expect(t, error4(kind{11, 0, 32 << 16}, slices.Concat(p.four[:128], extension)),
		error6(kind{3, 0, 18 << 24}, slices.Concat(p.six[:144], extension)))
	expect(t, error6(kind{3, 0, 16 << 24}, slices.Concat(p.six[:128], extension)),
		error4(kind{11, 0, 32 << 16}, slices.Concat(p.four[:108], make([]byte, 20), extension)))
	// Packet Too Big cannot say where a quote ends.
	expect(t, error4(kind{3, 4, 32<<16 | 1400}, slices.Concat(p.four[:128], extension)), error6(kind{2, 0, 1420}, p.six[:148]))
}
