//go:build vm

package vm

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab/labtest"
)

const (
	west4, west6       = "192.0.2.2", "2001:db8:1::2"
	east4, east6       = "198.51.100.2", "2001:db8:2::2"
	relay, endUser     = "198.51.100.1", "203.0.113.17"
	westTask, eastTask = "2001:db8:5:0:2000:0:1:86", "2001:db8:5:0:2000:0:1:87"
	// Both locators' words sum to 7 more than the SIR prefix's, so the mapping
	// takes 7 from the last word, and another 0x1000 for the C-bit.
	westTaskOnWire, eastTaskOnWire = "2001:db8:b:1:3000:0:1:f07e", "2001:db8:a:2:3000:0:1:f07f"

	discardPort, aeroPort = 9, 8060
	mark                  = "zero-copy "

	// The rings are small, so that every frame is used several times.
	zeroCopyConfig = `
route = [
  {prefix = "2001:db8:a::/48", via = ["` + east6 + `"]},
  {prefix = "` + westTask + `/128", via = ["` + west6 + `"]},
]
[dataplane]
interfaces = ["west", "east"]
mode = "zero-copy"
idle = %q
ring_size = 256
[overlay]
role = "relay"
locators = ["` + relay + `"]
prefixes = ["203.0.113.0/24"]
path_mtu = 1500
mapping = [{prefix = "203.0.113.16/28", servers = ["` + east4 + `"]}]
[ila]
domain = [{sir = "2001:db8:5::/64", locators = ["2001:db8:b:1::/64"]}]
mapping = [{address = "` + eastTask + `", locator = "2001:db8:a:2::/64"}]`
)

type stack = []gopacket.SerializableLayer

// A side is a host, and the guest's port that faces it.
type side struct {
	host    *labtest.Host
	gateway net.HardwareAddr
}

// A flow is the headers of a packet before and after Cairn.
type flow struct {
	name     string
	from, to side
	in, out  stack
}

// west ── [ guest: Cairn ] ── east
func TestZeroCopy(t *testing.T) {
	l := labtest.New(t)
	west, east := l.Host("west"), l.Host("east")
	g := boot(t, l, machine{
		modules: []string{"tun"},
		files:   map[string]string{"bin/cairn": built(t, "cairn")},
		ports: []port{
			{"west", []string{"192.0.2.1/24", "2001:db8:1::1/64"}, west.End("eth0", west4+"/24", west6+"/64")},
			{"east", []string{relay + "/24", "2001:db8:2::1/64"}, east.End("eth0", east4+"/24", east6+"/64")},
		},
	})
	hold(t, west, westTask+"/128")
	hold(t, east, endUser+"/32", "2001:db8:a::/48")
	discard(t, west, discardPort)
	discard(t, east, discardPort, aeroPort)

	w, e := side{west, g.mac("west")}, side{east, g.mac("east")}
	flows := []flow{
		{"IPv4", w, e, udp(west4, east4, 64), udp(west4, east4, 63)},
		{"IPv6", e, w, udp(east6, west6, 64), udp(east6, west6, 63)},
		{"encapsulate", w, e, udp(west4, endUser, 64), tunnel(relay, east4, udp(west4, endUser, 63))},
		{"decapsulate", e, w, tunnel(east4, relay, udp(endUser, west4, 64)), udp(endUser, west4, 63)},
		{"ILA translate", w, e, udp(west6, eastTask, 64), udp(west6, eastTaskOnWire, 63)},
		{"ILA restore", e, w, udp(east6, westTaskOnWire, 64), udp(east6, westTask, 63)},
	}
	// The second daemon also shows that the first gave the queues back.
	for _, idle := range []string{"sleep", "spin"} {
		t.Run(idle, func(t *testing.T) {
			g.startCairn(t, fmt.Sprintf(zeroCopyConfig, idle))
			var n uint64
			for _, f := range flows {
				n = f.check(t)
			}
			g.expectTally(t, tally{Received: 6 * n, Transmitted: 6 * n, Encapsulated: n, Decapsulated: n, Translated: n, Restored: n})
		})
	}
}

// check sends bursts of many sizes, each once the last has come out, and
// returns the number of packets. A lone packet shows a missed wakeup, which
// later traffic would hide.
func (f flow) check(t *testing.T) (sent uint64) {
	t.Helper()
	in, err := f.from.host.Host.Tap("eth0")
	check(t, err)
	defer in.Close()
	out, err := f.to.host.Host.Tap("eth0")
	check(t, err)
	defer out.Close()

	for _, burst := range slices.Repeat([]int{1, 1, 2, 31, 64, 1, 100}, 3) {
		var want, got [][]byte
		for range burst {
			payload := fmt.Appendf(nil, "%s%08d", mark, sent) // fills the least frame, so none is padded
			for i := range sent * 37 % 1400 {
				payload = append(payload, byte(sent+i))
			}
			check(t, in.Send(frame(t, f.from.host.MAC("eth0"), f.from.gateway, f.in, payload)))
			want = append(want, frame(t, f.to.gateway, f.to.host.MAC("eth0"), f.out, payload))
			sent++
		}
		labtest.Eventually(t, fmt.Sprintf("%s: the %d packets up to number %d", f.name, burst, sent), func() bool {
			frames, err := out.Frames()
			check(t, err)
			for _, seen := range frames {
				if !seen.Outgoing && bytes.Contains(seen.Bytes, []byte(mark)) {
					got = append(got, seen.Bytes)
				}
			}
			return len(got) >= burst
		})
		for i := range want {
			if len(f.out) > 2 {
				adoptTunnelChoices(t, want[i], got[i])
			}
			if !bytes.Equal(got[i], want[i]) {
				t.Fatalf("%s: wrong frame\n got %x\nwant %x", f.name, got[i], want[i])
			}
		}
	}
	return sent
}

func udp(src, dst string, ttl uint8) stack {
	from, to := net.ParseIP(src), net.ParseIP(dst)
	ports := &layers.UDP{SrcPort: 40000, DstPort: discardPort}
	if to.To4() != nil {
		return stack{&layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolUDP, SrcIP: from, DstIP: to}, ports}
	}
	return stack{&layers.IPv6{Version: 6, HopLimit: ttl, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to}, ports}
}

// tunnel puts AERO's outer headers before an IPv4 packet's.
func tunnel(src, dst string, inner stack) stack {
	outer := udp(src, dst, inner[0].(*layers.IPv4).TTL)[0]
	return append(stack{outer, &layers.UDP{SrcPort: aeroPort, DstPort: aeroPort}}, inner...)
}

func frame(t *testing.T, src, dst net.HardwareAddr, headers stack, payload []byte) []byte {
	t.Helper()
	ethernet := &layers.Ethernet{SrcMAC: src, DstMAC: dst, EthernetType: layers.EthernetTypeIPv4}
	if headers[0].LayerType() == layers.LayerTypeIPv6 {
		ethernet.EthernetType = layers.EthernetTypeIPv6
	}
	return labtest.Serialize(t, slices.Concat(stack{ethernet}, headers, stack{gopacket.Payload(payload)})...)
}

// adoptTunnelChoices finishes an expected tunnelled frame by AERO's rules: no
// UDP checksum, and DF above 1280 bytes. Below that the identification is the
// sender's to choose, so it alone is taken from the frame that was seen.
func adoptTunnelChoices(t *testing.T, want, got []byte) {
	t.Helper()
	const ipAt, idAt, udpChecksumAt = 14, 18, 40
	outer := gopacket.NewPacket(want, layers.LayerTypeEthernet, gopacket.Default).NetworkLayer().(*layers.IPv4)
	if outer.Length > 1280 {
		outer.Flags = layers.IPv4DontFragment
	} else {
		outer.Id = binary.BigEndian.Uint16(got[idAt:])
	}
	copy(want[ipAt:], labtest.Serialize(t, outer, gopacket.Payload(outer.Payload)))
	binary.BigEndian.PutUint16(want[udpChecksumAt:], 0)
}
