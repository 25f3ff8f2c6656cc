package gen

import (
	"context"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab/labtest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func testBuilder(src, dst, sizes string) (*builder, Stream) {
	s := Stream{Src: must(ParseRange(src)), Dst: must(ParseRange(dst)), NextHopMAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}}
	s.Sizes = must(ParseSizes(sizes, s.Dst.First.Is6()))
	return newBuilder(s, [6]byte{2, 0, 0, 0, 0, 1}), s
}

func TestFramesDecodeAndCoverTheirRanges(t *testing.T) {
	for _, c := range []struct {
		src, dst, sizes string
		srcs, dsts      int
	}{
		{"192.0.2.1", "198.18.0.0/22", "", 1, 1024},
		{"192.0.2.1-192.0.2.10", "198.18.0.200-198.18.1.9", "65,64,1517", 10, 66},
		{"2001:db8::/127", "2001:db8:0:1:ffff:ffff:ffff:fff0-2001:db8:0:2::f", "imix", 2, 32},
		{"2001:db8::1", "2001:db8:100::/40", "85", 1, 1024},
	} {
		b, s := testBuilder(c.src, c.dst, c.sizes)
		random, room := rand.New(rand.NewPCG(1, 2)), make([]byte, 2048)
		srcs, dsts := map[netip.Addr]bool{}, map[netip.Addr]bool{}
		for i := range 1024 {
			want := stamp{uint16(random.Uint32()), random.Uint64() & low48, random.Uint64() & low48}
			frame := room[:b.build(room, want)]
			p := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
			udp := p.Layer(layers.LayerTypeUDP).(*layers.UDP)
			if err := udp.SetNetworkLayerForChecksum(p.NetworkLayer()); err != nil {
				t.Fatal(err)
			}
			// gopacket works out the lengths and checksums afresh.
			again := labtest.Serialize(t, p.LinkLayer().(*layers.Ethernet), p.NetworkLayer().(gopacket.SerializableLayer), udp, gopacket.Payload(udp.Payload))
			if !slices.Equal(frame, again) || len(frame)+4 != s.Sizes[i%len(s.Sizes)] || udp.DstPort != 9 || p.LinkLayer().LinkFlow().String() != "02:00:00:00:00:01->02:00:00:00:00:02" {
				t.Fatalf("%+v: frame %d is\n%x, want\n%x", c, i, frame, again)
			}
			if got, ok := readStamp(frame); !ok || got != want {
				t.Fatalf("%+v: read the stamp %v, want %v", c, got, want)
			}
			flow := p.NetworkLayer().NetworkFlow()
			src, dst := netip.MustParseAddr(flow.Src().String()), netip.MustParseAddr(flow.Dst().String())
			if src.Less(s.Src.First) || s.Src.Last.Less(src) || dst.Less(s.Dst.First) || s.Dst.Last.Less(dst) {
				t.Fatalf("%+v: %v is out of range", c, flow)
			}
			srcs[src], dsts[dst] = true, true
		}
		if len(srcs) != c.srcs || len(dsts) != c.dsts {
			t.Errorf("%+v: %d sources and %d destinations", c, len(srcs), len(dsts))
		}
	}
}

func TestStampInsideOtherPackets(t *testing.T) {
	b, _ := testBuilder("192.0.2.1", "198.18.0.1", "")
	room := make([]byte, 64)
	inner := room[14:b.build(room, stamp{1, 2, 3})]
	for proto, want := range map[layers.IPProtocol]bool{layers.IPProtocolIPv4: true, layers.IPProtocolICMPv4: false} {
		frame := labtest.Serialize(t, &layers.Ethernet{SrcMAC: room[:6], DstMAC: room[:6], EthernetType: layers.EthernetTypeIPv4},
			&layers.IPv4{Version: 4, Protocol: proto, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{192, 0, 2, 2}}, gopacket.Payload(inner))
		if _, ok := readStamp(append(frame, "padding"...)); ok != want {
			t.Errorf("inside %v: recognised is %v", proto, ok)
		}
		for n := range frame {
			if _, ok := readStamp(frame[:n]); ok {
				t.Errorf("recognised when cut to %d bytes", n)
			}
		}
	}
}

func TestBadRanges(t *testing.T) {
	for text, want := range map[string]string{
		"198.18.0.9-198.18.0.1": "backwards", "198.18.0.1-2001:db8::1": "families", "0.0.0.0/0": "not routable",
		"198.18.0.1/24": "host bits", "198.18.0.1-": "not an IP address",
	} {
		if _, err := ParseRange(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestTallyAgainstModel(t *testing.T) {
	random, got := rand.New(rand.NewPCG(3, 4)), new(tally)
	seen := map[uint64]bool{}
	var base, next, reordered, duplicates uint64
	var delays []float64
	for range 100_000 {
		if base += random.Uint64N(3); random.IntN(1000) == 0 {
			base += window/2*random.Uint64N(5) - min(base, 50)
		}
		sequence, delay := base+random.Uint64N(100), uint64(math.Exp(20*random.Float64()))
		got.add(stamp{sequence: sequence, time: low48 - 5}, 7<<48-6+delay) // the stamp's clock wraps
		if seen[sequence] {
			duplicates++
			continue
		}
		if sequence < next {
			reordered++
		}
		seen[sequence], next, delays = true, max(next, sequence+1), append(delays, float64(delay)/1e3)
	}
	if got.received != uint64(len(seen)) || got.reordered != reordered || got.duplicates != duplicates {
		t.Errorf("got %d received, %d reordered, %d duplicates; want %d, %d, %d", got.received, got.reordered, got.duplicates, len(seen), reordered, duplicates)
	}
	slices.Sort(delays)
	l := got.latency.summary()
	for share, figure := range map[float64]float64{0: l.Min, .5: l.P50, .9: l.P90, .99: l.P99, .999: l.P999, 1: l.Max} {
		if want := delays[int(share*float64(len(delays)-1))]; math.Abs(figure/want-1) > .01 {
			t.Errorf("quantile %v is %v, want %v", share, figure, want)
		}
	}
}

func TestSearch(t *testing.T) {
	const senderLimit = 2e6
	for _, c := range []struct {
		device, sink, ceiling, want float64
		limit                       string
	}{
		{1_234_567, 9e6, 0, 1_234_567, "device"},
		{50_000, 9e6, 100_000, 50_000, "device"},
		{9e6, 700_000, 0, 700_000, "sink"},
		{9e6, 9e6, 0, senderLimit, "sender"},
		{9e6, 9e6, 5e6, senderLimit, "sender"},
		{9e6, 9e6, 1e6, 1e6, "rate"},
		{10, 9e6, 0, 0, "device"},
	} {
		model := func(_ context.Context, load Load) (Result, error) {
			rate := load.Rate
			if rate == 0 || rate > senderLimit {
				rate = senderLimit
			}
			sent, forwarded, taken := uint64(rate), uint64(min(rate, c.device)), uint64(min(rate, c.device, c.sink))
			return Result{&Sent{Packets: sent, Rate: rate}, &Received{Packets: taken, Lost: sent - taken, Overrun: forwarded - taken}}, nil
		}
		got := must(Search(t.Context(), Load{Rate: c.ceiling, Duration: time.Second}, model))
		if got.Rate > c.want+1 || c.want-got.Rate > resolution*got.Trials[0].Sent.Rate || got.Limit != c.limit || len(got.Trials) > 9 {
			t.Errorf("%+v: found %v, limited by the %s, in %d trials", c, got.Rate, got.Limit, len(got.Trials))
		}
	}
	dead := func(context.Context, Load) (Result, error) { return Result{&Sent{}, &Received{}}, nil }
	if _, err := Search(t.Context(), Load{}, dead); err == nil {
		t.Error("a device that forwards nothing was searched")
	}
}
