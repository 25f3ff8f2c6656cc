package xlat

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"cairn/internal/header"
)

func samples() map[string]pair {
	return map[string]pair{
		"UDP": udp(filler(33)), "TCP": tcp(filler(100)), "other": both(layers.IPProtocolGRE, filler(9)),
		"largest without DF": udp(filler(1232)), "smallest with DF": udp(filler(1233)),
		"echo": echo(8, 128, filler(5)), "echo reply": echo(0, 129, nil),
		"first fragment": udp(filler(99)).fragment(0, 16), "middle fragment": udp(filler(99)).fragment(16, 24),
		"last fragment": tcp(filler(3000)).fragment(1480, 3020),
	}
}

func TestBothWays(t *testing.T) {
	for name, p := range samples() {
		t.Run(name, func(t *testing.T) {
			expect(t, p.four, p.six)
			expect(t, p.six, p.four)
			expect(t, append(p.four, 0, 0, 0), p.six) // a link's padding
		})
	}
}

func sourceRoute(pointer byte) layers.IPv4Option {
	return layers.IPv4Option{OptionType: 131, OptionLength: 7, OptionData: []byte{pointer, 192, 0, 2, 9}}
}

func TestOptionsAndExtensionsAreShed(t *testing.T) {
	p := udp(filler(10))
	expect(t, withOptions(p, layers.IPv4Option{OptionType: 1}, sourceRoute(8)), p.six)
	expect(t, withExtensions(p, layers.IPProtocolIPv6Destination, 43, 0, 1, 4, 0, 0, 0, 0, 17, 0, 4, 0, 0, 0, 0, 0), p.four)
	big := udp(filler(1400))
	if got, _ := run(t, big.fragment(0, 1408).six, params(nil, v4)); header.IPv4(got).Fragment() != 0 {
		t.Errorf("a Fragment header must leave DF clear: %x", got[:20])
	}
}

func TestZeroUDPChecksum(t *testing.T) {
	p := udp(filler(11))
	expect(t, withoutChecksum(p).four, p.six)
	expect(t, withoutChecksum(p).six, withoutChecksum(p).four)

	// A payload equal to the checksum without it makes the checksum come to zero.
	p = udp(udp([]byte{0, 0}).six[46:48])
	be.PutUint16(p.six[46:], 0xffff)
	expect(t, p.four, p.six)
	expect(t, withoutChecksum(p).four, p.six)
}

type refusal struct {
	packet []byte
	want   Reason
}

func refusals() map[string]refusal {
	p, ping := udp(filler(40)), echo(8, 128, filler(40))
	damaged := error4(kind{11, 0, 0}, p.four)
	damaged[len(damaged)-1]++
	far := p.fragment(8, 48)
	be.PutUint16(far.four[6:], 65528/8)
	be.PutUint16(far.six[42:], 65528)
	return map[string]refusal{
		"empty":               {nil, Malformed},
		"cut IPv4":            {p.four[:40], Malformed},
		"cut IPv6":            {p.six[:60], Malformed},
		"cut extension":       {withExtensions(p, 60, 17, 200), Malformed},
		"tiny TCP fragment":   {tcp(filler(9)).fragment(0, 8).four, Malformed},
		"source route":        {withOptions(p, sourceRoute(4)), SourceRoute},
		"segments left":       {withExtensions(p, 43, 17, 0, 4, 1, 0, 0, 0, 0), SourceRoute},
		"ICMPv6 in IPv4":      {both(58, filler(8)).four, Protocol},
		"extension in IPv4":   {both(44, filler(8)).four, Protocol},
		"ICMP in IPv6":        {both(1, filler(8)).six, Protocol},
		"fragmented options":  {withExtensions(p, 44, 60, 0, 0, 1, 0, 0, 0, 1, 17, 0, 1, 4, 0, 0, 0, 0), Protocol},
		"far IPv4 fragment":   {far.four, TooLong},
		"far IPv6 fragment":   {far.six, TooLong},
		"fragment of ICMP":    {ping.fragment(0, 16).four, FragmentedICMP},
		"fragment of ICMPv6":  {ping.fragment(16, 48).six, FragmentedICMP},
		"fragment, no sum":    {withoutChecksum(p).fragment(0, 16).four, FragmentedNoSum},
		"damaged error":       {damaged, ICMPChecksum},
		"short quote":         {error4(kind{11, 0, 0}, p.four[:19]), ICMPQuote},
		"quote of IPv4":       {error6(kind{3, 0, 0}, p.four), ICMPQuote},
		"error about another": {error6(kind{3, 0, 0}, error6(kind{3, 0, 0}, p.six)), ICMPQuote},
	}
}

func TestRefusals(t *testing.T) {
	for name, c := range refusals() {
		if _, got := run(t, c.packet, params(c.packet, other(c.packet))); got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
	p := udp(nil)
	if _, got := run(t, error4(kind{11, 0, 0}, p.four), params(nil, v6)); got != Unmapped {
		t.Errorf("with no addresses for the quote: %v", got)
	}
	if _, got := run(t, p.four, params(nil, v4)); got != Unmapped {
		t.Errorf("with addresses of the old family: %v", got)
	}
	if _, _, got := To6(p.four, 0, params(nil, v6)); got != NoHeadroom {
		t.Errorf("with no headroom: %v", got)
	}
}

func TestLargePacketGetsAFragmentHeader(t *testing.T) {
	p, choices := udp(filler(2992)), params(nil, v6)
	choices.MTU6 = 1500
	if got, _ := run(t, p.four, choices); !bytes.Equal(got, p.six) {
		t.Fatalf("DF was not respected: %x", got[:48])
	}
	if got, _ := run(t, p.fragment(0, 3000).four, choices); !bytes.Equal(got, p.fragment(0, 3000).six) {
		t.Errorf("a divisible packet has no Fragment header: %x", got[:48])
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(rapid.Byte(), 0, 1100).Draw(t, "data")
		p := []pair{udp(data), tcp(data), echo(8, 128, data), echo(0, 129, data)}[rapid.IntRange(0, 3).Draw(t, "protocol")]
		in, to := p.four, v6
		if rapid.Bool().Draw(t, "quoted") {
			in = error4(kind{3, 3, 0}, in[:rapid.IntRange(28, len(in)).Draw(t, "shown")])
		}
		to.a, _ = netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "address"))
		six, _ := run(t, in, params(in, to))
		if h := header.IP(six); !h.Is6() || !h.ChecksumValid(h.Transport()) {
			t.Fatalf("not valid IPv6: %x", six)
		}
		expect(t, six, in)
	})
}

func TestNoAllocation(t *testing.T) {
	for _, in := range [][]byte{tcp(nil).four, withoutChecksum(udp(nil)).four, error4(kind{3, 4, 1400}, udp(nil).four)} {
		there, back, frame := params(in, v6), params(in, v4), make([]byte, Headroom+len(in))
		if n := testing.AllocsPerRun(10, func() {
			copy(frame[Headroom:], in)
			start, end, _ := To6(frame, Headroom, there)
			if _, _, r := To4(frame[:end], start, back); r != OK {
				t.Fatal(r)
			}
		}); n != 0 {
			t.Errorf("%v allocations for %x", n, in)
		}
	}
}

// FuzzTranslate requires that a packet is either left alone or becomes a
// well-formed one, whose checksum is valid if it was.
func FuzzTranslate(f *testing.F) {
	for _, p := range samples() {
		for _, seed := range [][]byte{p.four, p.six, error4(kind{11, 0, 32 << 16}, p.four), error6(kind{1, 0, 16 << 24}, p.six)} {
			f.Add(seed, true)
		}
	}
	for _, c := range refusals() {
		f.Add(c.packet, false)
	}
	summed := func(h header.IP) bool {
		t := h.Transport()
		return !t.Fragmented && header.ChecksumOffset(t.Proto) >= 0 && t.Shows(h, header.ChecksumOffset(t.Proto)+2)
	}
	f.Fuzz(func(t *testing.T, packet []byte, seal bool) {
		packet = slices.Clone(packet)
		in := header.Cut(packet)
		if seal = seal && in != nil && summed(in); seal {
			in.SetChecksum(in.Transport())
		}
		got, r := run(t, packet, params(packet, other(packet)))
		if r != OK {
			return
		}
		out := header.Cut(got)
		if len(out) != len(got) || out.Is6() == in.Is6() || !out.Is6() && !header.IPv4(out).HeaderValid() {
			t.Fatalf("malformed: %x", got)
		}
		if seal && !out.ChecksumValid(out.Transport()) {
			t.Fatalf("wrong checksum: %x", got)
		}
	})
}
