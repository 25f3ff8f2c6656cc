package e2e

import (
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// a ── switch ── router ── b
//
// A frame put straight on the router's link has its tag among its bytes. One
// that crosses the switch has it moved aside, as a NIC's VLAN offload does.
func TestTaggedFramesAreNotRouted(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		l := labtest.New(t)
		a, router := l.Host("a"), l.Host("router")
		sw := l.Bridge("switch", []lab.End{a.End("eth0", on(1, 2)...), router.End("west", on(1, 1)...)})
		b := attach(l, router, "east", "b", 2)
		router.StartCairn(binary, lineConfig)
		atRouter, atB := router.Tap("west"), b.Tap("eth0")

		for name, wire := range map[string]*labtest.Tap{"inline": sw.Tap("port1"), "offloaded": a.Tap("eth0")} {
			send := func(mark string, link ...gopacket.SerializableLayer) {
				wire.Send(append(link, f.datagram(f.addr(1, 2), f.addr(2, 2), mark)...)...)
			}
			ethernet := func(next layers.EthernetType) *layers.Ethernet {
				return &layers.Ethernet{SrcMAC: a.MAC("eth0"), DstMAC: router.MAC("west"), EthernetType: next}
			}
			send(name+" tag", ethernet(layers.EthernetTypeDot1Q), &layers.Dot1Q{VLANIdentifier: 100, Type: f.etherType()})
			send(name+" plain", ethernet(f.etherType()))

			atB.Await("the untagged frame that followed", carrying(name+" plain"))
			if len(atB.Received(carrying(name+" tag"))) > 0 {
				t.Fatalf("a frame with an %s tag was routed", name)
			}
			atRouter.Await("Linux to get the frame with an "+name+" tag", carrying(name+" tag"))
		}
	})
}
