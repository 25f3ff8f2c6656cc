package pipeline_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/stats"
)

func eachFamily(t *testing.T, test func(*testing.T, *rig.Rig, rig.Family)) {
	for _, f := range rig.Families {
		t.Run(fmt.Sprint("IPv", f), func(t *testing.T) { test(t, rig.New(t, rig.Overlay{Outer: f}), f) })
	}
}

func TestBrokenHeaders(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	for _, c := range []struct {
		name   string
		family rig.Family
		at     int
		patch  []byte
		want   stats.Drop
	}{
		{"ARP", rig.V4, 12, []byte{8, 6}, stats.DropNotIP},
		{"VLAN", rig.V6, 12, []byte{0x81, 0}, stats.DropNotIP},
		{"IPv4 as IPv6", rig.V4, 12, []byte{0x86, 0xdd}, stats.DropMalformed},
		{"IPv6 as IPv4", rig.V6, 12, []byte{8, 0}, stats.DropMalformed},
		{"version 5", rig.V4, 14, []byte{0x55}, stats.DropMalformed},
		{"version 7", rig.V6, 14, []byte{0x70}, stats.DropMalformed},
		{"short header", rig.V4, 14, []byte{0x44}, stats.DropMalformed},
		{"header beyond packet", rig.V4, 14, []byte{0x4f}, stats.DropMalformed},
		{"length below header", rig.V4, 16, []byte{0, 19}, stats.DropMalformed},
		{"checksum", rig.V4, 18, []byte{1}, stats.DropHeaderChecksum},
		{"jumbogram", rig.V6, 18, []byte{0, 0, 0}, stats.DropMalformed},
		{"longest length", rig.V6, 18, []byte{0xff, 0xff}, stats.DropMalformed},
	} {
		t.Log(c.name)
		frame := rig.Frame(rig.WAN, c.family.To(rig.Far, 9, 56).Bytes())
		copy(frame[c.at:], c.patch)
		r.SendFrames(rig.WAN, frame).Dropped(c.want).Count(0)
	}
}

func TestShortAndPaddedFrames(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		p := f.To(rig.Far, 9, 50)
		frame := rig.Frame(rig.WAN, p.Bytes())
		for size := range frame {
			r.SendFrames(rig.WAN, frame[:size]).Dropped(stats.DropMalformed).Count(0)
		}
		r.SendFrames(rig.WAN, append(frame, 1, 2, 3)).Sends(rig.Core, rig.Gateway, p.Hop())
	})
}

func TestShortFramesLeavePadded(t *testing.T) {
	r := rig.New(t, rig.Overlay{Outer: rig.V6})
	for size := 28; size < 48; size++ {
		p := rig.V4.To(rig.Far, 9, size)
		for at := range 5 {
			in := slices.Insert(slices.Repeat([]rig.Packet{rig.V4.To(rig.Far, 9, 64)}, 4), at, p)
			before := r.Pipeline.Counters.Total(stats.TxBytes)
			r.Send(rig.WAN, in...).Sends(rig.Core, rig.Gateway, in[0].Hop(), in[1].Hop(), in[2].Hop(), in[3].Hop(), in[4].Hop())
			if sent := r.Pipeline.Counters.Total(stats.TxBytes) - before; sent != uint64(4*78+max(size+14, rig.MinFrame)) {
				t.Fatalf("%d bytes are counted as sent, with a packet of %d", sent, size)
			}
		}
	}

	// This one ends where its frame does, so its padding would fall in the next.
	p := rig.V4.To(rig.Far, 9, 34)
	outer := r.Tunnel(rig.ServerA, p.Bytes())
	options := make([]byte, rig.Capacity-len(outer.Bytes()))
	options[0], options[1] = rig.UDP, byte(len(options)/8-1)
	outer.Proto, outer.NoChecksum, outer.Payload = 60, false, slices.Concat(options, outer.Bytes()[40:])
	r.Send(rig.Core, outer).Sends(rig.Core, rig.Gateway, p.Hop())
}

func TestPacketCutToItsFrame(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		p := f.To(rig.Far, 9, 3000)
		cut := func() rig.Result {
			return r.SendFrames(rig.WAN, rig.Frame(rig.WAN, p.Bytes()[:rig.Capacity])).Dropped(stats.DropTooBig)
		}
		cut().Count(f.Pick(0, 1))
		p.DF = true
		cut().Answers(p, f.Pick(3, 2), f.Pick(4, 0), rig.Capacity)
		p.Src = map[rig.Family]netip.Addr{rig.V4: netip.IPv4Unspecified(), rig.V6: netip.IPv6Unspecified()}[f]
		cut().Count(0)
	})
}

func TestMartians(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	for _, text := range strings.Fields("0.0.0.0 0.1.2.3 127.0.0.1 169.254.1.1 224.0.0.5 240.0.0.1 255.255.255.255 :: ::1 ff02::1 ff0e::1 fe80::1 ::ffff:198.18.11.9") {
		t.Log(text)
		addr, f := netip.MustParseAddr(text), rig.V6
		if addr.Is4() {
			f = rig.V4
		}
		from, to := f.To(rig.Far, 9, 64), f.To(rig.Far, 9, 64)
		from.Src, to.Dst = addr, addr
		r.Send(rig.WAN, to).Dropped(stats.DropBadDestination).Count(0)
		if got := r.Send(rig.WAN, from).Dropped(stats.DropBadSource); text != "fe80::1" {
			got.Count(0)
		}
	}
}

func TestOptions(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{}), rig.V4.To(rig.Far, 9, 64)
	p.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
	r.Send(rig.WAN, p).Sends(rig.Core, rig.Gateway, p.Hop())

	// Swapping the option's two words makes its length zero and keeps the checksum.
	p.Options[0].OptionData = []byte{7, 0}
	ip := p.Bytes()
	copy(ip[20:], []byte{7, 0, 148, 4})
	icmp := r.SendFrames(rig.WAN, rig.Frame(rig.WAN, ip)).Dropped(stats.DropMalformed).First().Payload
	if icmp[0] != 12 || icmp[4] != 20 || !bytes.Equal(icmp[8:], ip) {
		t.Errorf("got %x, want a parameter problem at byte 20", icmp)
	}

	for _, sourceRoute := range []uint8{131, 137} {
		p.Options[0].OptionType = sourceRoute
		r.Send(rig.WAN, p).Dropped(stats.DropSourceRoute).Answers(p, 3, 5, 0)
	}
}

func TestMixedBatch(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	v4, v6, bad := rig.V4.To(rig.Far, 9, 64), rig.V6.To(rig.Far, 9, 64), rig.V4.To(rig.Far, 9, 64)
	bad.Src = netip.IPv4Unspecified()
	r.Send(rig.WAN, v4, bad, v6, v4, v6).Dropped(stats.DropBadSource).Sends(rig.Core, rig.Gateway, v4.Hop(), v4.Hop(), v6.Hop(), v6.Hop())
}
