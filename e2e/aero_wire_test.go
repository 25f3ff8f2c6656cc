package e2e

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// Only gopacket reads the control messages here, so that it judges Cairn's codecs.

// tunnelled returns the packet inside a whole tunnel packet, or nil.
func tunnelled(p gopacket.Packet) gopacket.Packet {
	all := p.Layers()
	if len(all) < 3 {
		return nil
	}
	var inner []byte
	switch carrier := all[2].(type) {
	case *layers.UDP:
		if carrier.DstPort == aeroPort || carrier.SrcPort == aeroPort {
			inner = carrier.Payload
		}
	case *layers.IPv4, *layers.IPv6:
		inner = all[1].LayerPayload()
	}
	switch {
	case len(inner) == 0:
		return nil
	case inner[0]>>4 == 4:
		return gopacket.NewPacket(inner, layers.LayerTypeIPv4, gopacket.Default)
	}
	return gopacket.NewPacket(inner, layers.LayerTypeIPv6, gopacket.Default)
}

// kindOf names the control message in a tunnel packet, or returns "" for data.
func kindOf(p gopacket.Packet) string {
	inner := tunnelled(p)
	if inner == nil {
		return ""
	}
	ip, ok := inner.NetworkLayer().(*layers.IPv6)
	if !ok || !ip.DstIP.IsLinkLocalUnicast() && !ip.DstIP.IsLinkLocalMulticast() {
		return ""
	}
	if dhcp, ok := inner.Layer(layers.LayerTypeDHCPv6).(*layers.DHCPv6); ok {
		return dhcp.MsgType.String()
	}
	if icmp, ok := inner.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok {
		if name, ok := discoveryKinds[icmp.TypeCode]; ok {
			return name
		}
	}
	return "unknown"
}

var discoveryKinds = map[layers.ICMPv6TypeCode]string{
	layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRouterSolicitation, 0):    "RS",
	layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRouterAdvertisement, 0):   "RA",
	layers.CreateICMPv6TypeCode(layers.ICMPv6TypeNeighborSolicitation, 0):  "NS",
	layers.CreateICMPv6TypeCode(layers.ICMPv6TypeNeighborAdvertisement, 0): "NA",
	layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRedirect, 0):              "Redirect",
	layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRedirect, 1):              "Predirect",
}

func ofKind(kind string) matcher { return func(p gopacket.Packet) bool { return kindOf(p) == kind } }

// said lists the messages of a kind that a node has sent.
func (w *world) said(node *overlay.Node, kind string) []gopacket.Packet {
	return w.taps[node.Name].Received(ofKind(kind))
}

// heard lists the messages of a kind that a node has been sent.
func (w *world) heard(node *overlay.Node, kind string) []gopacket.Packet {
	return w.taps[node.Name].Sent(ofKind(kind))
}

// first waits for said or heard to list a message, and returns what is in its tunnel.
func (w *world) first(list func(*overlay.Node, string) []gopacket.Packet, node *overlay.Node, kind string) gopacket.Packet {
	w.t.Helper()
	w.await("a "+kind+" on the link of "+node.Name, func() bool { return len(list(node, kind)) > 0 })
	return tunnelled(list(node, kind)[0])
}

// checkMessages decodes every control message so far, and verifies its checksum.
func (w *world) checkMessages() {
	for name, tap := range w.taps {
		for _, p := range tap.Received(func(p gopacket.Packet) bool { return kindOf(p) != "" }) {
			inner, transport := tunnelled(p), layers.LayerTypeICMPv6
			if udp, ok := inner.TransportLayer().(*layers.UDP); ok {
				transport = layers.LayerTypeUDP
				equal(w.t, "a DHCPv6 message has a checksum", udp.Checksum != 0, true)
			}
			if kindOf(p) == "unknown" || inner.ErrorLayer() != nil || !checksumValid(w.t, inner, transport) {
				w.t.Errorf("%s sent a control message with a bad form or checksum:\n%s", name, inner.Dump())
				return
			}
		}
	}
}

// dhcpOption joins the contents of a message's options with the code, of which there must be one.
func (w *world) dhcpOption(message gopacket.Packet, code layers.DHCPv6Opt) (data []byte) {
	w.t.Helper()
	dhcp, found := message.Layer(layers.LayerTypeDHCPv6).(*layers.DHCPv6), false
	for _, option := range dhcp.Options {
		if option.Code == code {
			data, found = append(data, option.Data...), true
		}
	}
	if !found {
		w.t.Errorf("a %v has no option %d: %v", dhcp.MsgType, code, dhcp.Options)
	}
	return data
}

// checkJoin reads a Client's Solicit and the Reply to it.
func (w *world) checkJoin(in *overlay.Instance, c *overlay.Client) {
	w.t.Helper()
	const cllao, enterprise = 79, "\x00\x00\xb0\xe2" // 45282
	solicit, reply := w.first(w.said, c.Node, "Solicit"), w.first(w.heard, c.Node, "Reply")
	w.dhcpOption(solicit, cllao)
	for _, code := range []layers.DHCPv6Opt{layers.DHCPv6OptClientID, layers.DHCPv6OptRapidCommit, layers.DHCPv6OptIAPD, layers.DHCPv6OptAuth} {
		w.dhcpOption(solicit, code)
		w.dhcpOption(reply, code)
	}
	delegated, asps := w.dhcpOption(reply, layers.DHCPv6OptIAPD), w.dhcpOption(reply, layers.DHCPv6OptVendorOpts)
	equal(w.t, "the vendor option is AERO's", bytes.HasPrefix(asps, []byte(enterprise)), true)
	for _, f := range innerFamilies {
		own, vp := netip.MustParsePrefix(c.Prefixes[f]), netip.MustParsePrefix(in.Prefixes[f])
		equal(w.t, "the Reply delegates "+own.String(), bytes.Contains(delegated, own.Addr().AsSlice()), true)
		equal(w.t, "the Reply names "+vp.String(), bytes.Contains(asps, vp.Addr().AsSlice()[:(vp.Bits()+7)/8]), true)
	}
	for _, message := range []gopacket.Packet{solicit, reply} {
		equal(w.t, "the secret is on the wire", carrying(c.Secret)(message), false)
	}
}

// aeroAddress is the link-local address that embeds a Client's IPv6 prefix (AERO 3.3).
func aeroAddress(c *overlay.Client) []byte {
	prefix := netip.MustParsePrefix(c.Prefixes[lab.IPv6]).Addr().AsSlice()
	return slices.Concat([]byte{0xfe, 0x80, 7: 0}, prefix[:8])
}

// checkRedirect reads a Predirect or Redirect about a Client's IPv6 prefix (AERO 3.13).
func (w *world) checkRedirect(message gopacket.Packet, about *overlay.Client) {
	w.t.Helper()
	const timestamp, nonce = 13, 14
	redirect := message.Layer(layers.LayerTypeICMPv6Redirect).(*layers.ICMPv6Redirect)
	equal(w.t, "the Target is "+about.Name, bytes.Equal(redirect.TargetAddress, aeroAddress(about)), true)
	equal(w.t, "the Prefix Length", int(message.Layer(layers.LayerTypeICMPv6).LayerPayload()[3]), netip.MustParsePrefix(about.Prefixes[lab.IPv6]).Bits())
	for _, want := range []layers.ICMPv6Opt{layers.ICMPv6OptTargetAddress, layers.ICMPv6OptRedirectedHeader, timestamp, nonce} {
		if !slices.ContainsFunc(redirect.Options, func(o layers.ICMPv6Option) bool { return o.Type == want }) {
			w.t.Errorf("no option %d among %v", want, redirect.Options)
		}
	}
}
