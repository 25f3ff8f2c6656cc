package message

import (
	"bytes"
	"net"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/insomniacslk/dhcp/dhcpv6"
	"github.com/insomniacslk/dhcp/iana"
)

// These are written out from the draft's figures 2, 5 and 6, and the RFCs.
// They start after the checksum of ICMPv6 or UDP.
func TestBytesOfTheDraft(t *testing.T) {
	for name, text := range map[string]string{
		"Predirect": `000000 1c
			fe80 0000 0000 0000 0000 ffff c000 0220
			0000 0000 0000 0000 0000 0000 c000 0221
			02 03 0000  01 ff 9c40  0000 0000 0000 0000 0000 ffff c633 6407
			0d 02 000000000000  000054000000 8000
			0e 01 616263646566
			04 02 000000000000  3031323334353637`,
		"RA": `00 00 012c  00000000 00000000  05 01 0000 000005dc  0e 01 616263646566`,
		"NA": `c0000000  fe80 0000 0000 0000 2001 0db8 3000 0000  0e 01 616263646566`,
		"Solicit": `01 abcdef
			0001 0009 0002 0000b0e2 636172
			0008 0002 0064
			000e 0000
			0019 000c 00000001 00000000 00000000
			004f 0004 0024 01 c8`,
		"Reply": `07 abcdef
			0001 0009 0002 0000b0e2 636172
			0002 000a 0002 0000b0e2 00000002
			000e 0000
			0019 0046 00000001 00000096 000000f0
				001a 0019 0000012c 0000012c 38 2001 0db8 1000 2000 0000 0000 0000 0000
				001a 0019 0000012c 0000012c 7c 0000 0000 0000 0000 0000 ffff c000 0220
			000d 0002 0000
			000c 0010 fe80 0000 0000 0000 0000 0000 0000 0002
			0011 001c 0000b0e2  000000 20 2001 0db8 0000 0000  000000 18 0000 ffff c000 0200`,
	} {
		m, start := samples()[name], 44
		if _, ok := m.(*DHCP); ok {
			start = 48
		}
		if got, want := m.Encode()[start:], unhex(t, text); !bytes.Equal(got, want) {
			t.Errorf("%s:\n got %x\nwant %x", name, got, want)
		}
	}
}

// dissect has gopacket decode a packet and verify its checksum.
func dissect(t *testing.T, b []byte) gopacket.Packet {
	t.Helper()
	p := gopacket.NewPacket(b, layers.LayerTypeIPv6, gopacket.Default)
	if p.ErrorLayer() != nil {
		t.Fatal(p.ErrorLayer().Error())
	}
	ip := p.NetworkLayer().(*layers.IPv6)
	transport := p.Layers()[1].(interface {
		gopacket.LayerWithChecksum
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	})
	if err := transport.SetNetworkLayerForChecksum(ip); err != nil {
		t.Fatal(err)
	}
	if err, sum := transport.VerifyChecksum(); err != nil || !sum.Valid || sum.Actual != sum.Correct || ip.HopLimit != 255 {
		t.Fatalf("checksum %+v, hop limit %d: %v", sum, ip.HopLimit, err)
	}
	return p
}

func TestGopacketReadsEveryMessage(t *testing.T) {
	wantOptions := map[string][]int{
		"NS": {2, 2, 2, 14}, "probe": {14}, "NA": {14}, "move": {2, 2, 2, 13}, "RS": {14}, "RA": {5, 14},
		"Predirect": {2, 13, 14, 4}, "Redirect": {2, 2, 2, 13, 14, 4},
		"Solicit": {1, 8, 14, 25, 79, 11}, "Renew": {1, 2, 8, 25, 79, 11}, "Rebind": {1, 8, 25, 79, 79, 11}, "Release": {1, 2, 8, 25, 11},
		"Reply": {1, 2, 14, 25, 13, 12, 17, 11}, "NoBinding": {1, 2, 25, 11}, "failure": {1, 2, 13, 11},
	}
	for name, m := range samples() {
		t.Run(name, func(t *testing.T) {
			b := m.Encode()
			if m, ok := m.(*DHCP); ok {
				b = m.Sign(secret)
			}
			p := dissect(t, b)
			var nd layers.ICMPv6Options
			var options []int
			var same bool
			switch l := p.Layers()[2].(type) {
			case *layers.ICMPv6NeighborSolicitation:
				nd, same = l.Options, l.TargetAddress.Equal(m.(*NS).Target.AsSlice())
			case *layers.ICMPv6NeighborAdvertisement:
				m := m.(*NA)
				nd, same = l.Options, l.TargetAddress.Equal(m.Target.AsSlice()) && l.Router() == m.Router && l.Solicited() == m.Solicited && l.Override() == m.Override
			case *layers.ICMPv6RouterSolicitation:
				nd, same = l.Options, name == "RS"
			case *layers.ICMPv6RouterAdvertisement:
				nd, same = l.Options, l.RouterLifetime == 300
			case *layers.ICMPv6Redirect:
				m, code := m.(*Redirect), p.Layers()[1].(*layers.ICMPv6).TypeCode.Code()
				nd, same = l.Options, l.TargetAddress.Equal(m.Target.AsSlice()) && bytes.HasSuffix(l.DestinationAddress, m.Destination.AsSlice()) && (code == 1) == m.Predirect
			case *layers.DHCPv6:
				same = l.MsgType.String() == name || l.MsgType == layers.DHCPv6MsgTypeReply && m.(*DHCP).Type == Reply
				for _, o := range l.Options {
					options = append(options, int(o.Code))
				}
			}
			for _, o := range nd {
				options = append(options, int(o.Type))
			}
			if !same || !slices.Equal(options, wantOptions[name]) {
				t.Errorf("options %v in %v", options, p)
			}
		})
	}
}

func TestAStockLibraryReadsAReply(t *testing.T) {
	m := samples()["Reply"].(*DHCP)
	m.ASPs = nil // whose records are not the sub-options that it expects
	got, err := dhcpv6.MessageFromBytes(m.Sign(secret)[dhcpOffset:])
	if err != nil {
		t.Fatal(err)
	}
	ia, id := got.Options.OneIAPD(), got.Options.ClientID().(*dhcpv6.DUIDEN)
	prefixes := ia.Options.Prefixes()
	if id.EnterpriseNumber != 45282 || string(id.EnterpriseIdentifier) != "car" || ia.T1 != m.T1 || ia.T2 != m.T2 ||
		len(prefixes) != 2 || prefixes[0].Prefix.String() != "2001:db8:1000:2000::/56" || prefixes[1].Prefix.String() != "192.0.2.32/28" ||
		prefixes[1].ValidLifetime != m.Lifetime || got.Options.Status().StatusCode != iana.StatusSuccess {
		t.Error(got.Summary())
	}
}

func TestAStockLibraryWritesARenew(t *testing.T) {
	want := samples()["Renew"].(*DHCP)
	want.Prefixes, want.Lifetime = want.Prefixes[:1], time.Minute
	_, delegated, _ := net.ParseCIDR("2001:db8:1000:2000::/56")
	stock := dhcpv6.Message{MessageType: dhcpv6.MessageTypeRenew}
	for _, o := range []dhcpv6.Option{
		dhcpv6.OptClientLinkLayerAddress(36, net.HardwareAddr{1, 200}),
		dhcpv6.OptRequestedOption(dhcpv6.OptionDNSRecursiveNameServer),
		&dhcpv6.OptIAPD{Options: dhcpv6.PDOptions{Options: dhcpv6.Options{&dhcpv6.OptIAPrefix{Prefix: delegated, ValidLifetime: time.Minute}}}},
		dhcpv6.OptServerID(&dhcpv6.DUIDEN{EnterpriseNumber: 45282, EnterpriseIdentifier: []byte{0, 0, 0, 2}}),
		dhcpv6.OptClientID(&dhcpv6.DUIDEN{EnterpriseNumber: 45282, EnterpriseIdentifier: []byte("car")}),
	} {
		stock.AddOption(o)
	}
	if got := decode(t, mend(append(want.Encode()[:dhcpOffset], stock.ToBytes()...))); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}
