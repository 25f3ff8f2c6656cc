package lab_test

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// The probes are checked against Linux, so that they can then judge Cairn.
//
//	a ──── switch ──── router ──(MTU 1400)── b
func TestProbesAgreeWithLinux(t *testing.T) {
	t.Parallel()
	for name, f := range map[string]struct{ a, near, far, b, bits, all, refused string }{
		"IPv4": {"192.0.2.2", "192.0.2.1", "198.51.100.1", "198.51.100.2", "/24", "0.0.0.0/0", "203.0.113.1/32"},
		"IPv6": {"2001:db8:1::2", "2001:db8:1::1", "2001:db8:2::1", "2001:db8:2::2", "/64", "::/0", "2001:db8:3::1/128"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := labtest.New(t)
			a, router, b := l.Host("a"), l.Host("router"), l.Host("b")
			l.Bridge("switch", []lab.End{a.End("eth0", f.a+f.bits), router.End("eth0", f.near+f.bits)})
			l.Connect(router.End("eth1", f.far+f.bits), b.End("eth0", f.b+f.bits), lab.MTU(1400))
			a.Route(f.all, f.near)
			b.Route(f.all, f.far)
			b.AddAddrs("lo", f.refused)
			router.Forward()
			tap := b.Tap("eth0")

			if ttl := a.Expect(lab.Ping{To: f.b, Size: 333}, lab.Echoed, f.b).TTL; ttl != 63 {
				t.Errorf("the reply's TTL is %d, want 63", ttl)
			}
			tap.Await("a 333-byte packet", func(p gopacket.Packet) bool { return len(p.LinkLayer().LayerPayload()) == 333 })
			a.Expect(lab.Ping{To: f.b, TTL: 1}, lab.TimeExceeded, f.near)
			unrouted, _, _ := strings.Cut(f.refused, "/")
			a.Expect(lab.Ping{To: unrouted}, lab.NetUnreachable, f.near)
			for range 2 { // the second time, the host knows better
				if mtu := a.Expect(lab.Ping{To: f.b, Size: 1401, DF: true}, lab.TooBig, f.near).MTU; mtu != 1400 {
					t.Errorf("the path MTU is %d, want 1400", mtu)
				}
			}
			a.Expect(lab.Ping{To: f.b, Size: 4000}, lab.Echoed, f.b)
			a.Transfer(b, f.b, 1<<20)
			a.Datagram(b, f.b, 4000)

			router.Route(f.refused)
			if outcome := a.Try(lab.Ping{To: unrouted}); outcome != "" {
				t.Errorf("a blackhole answered with %s", outcome)
			}
		})
	}
}

func TestTapSendsFramesAsGiven(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	a, b := l.Host("a"), l.Host("b")
	l.Connect(a.End("eth0"), b.End("eth0"))
	const experimental = 0x88b5
	tap := b.Tap("eth0")
	a.Tap("eth0").Send(
		&layers.Ethernet{SrcMAC: a.MAC("eth0"), DstMAC: b.MAC("eth0"), EthernetType: experimental},
		gopacket.Payload("hello"))
	tap.Await("the frame", func(p gopacket.Packet) bool { return strings.HasPrefix(string(p.Data()[12:]), "\x88\xb5hello") })
}

func TestCloseLeavesNothing(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	h := l.Host("a")
	p, err := h.Start("sleep", h.Command("sleep", "600"))
	if err != nil {
		t.Fatal(err)
	}
	if err := l.Close(); err != nil {
		t.Fatal(err)
	}
	if !p.Exited() {
		t.Error("the process still runs")
	}
	for _, path := range []string{l.Dir(), "/run/netns/" + h.Namespace()} {
		if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("%s remains (%v)", path, err)
		}
	}
}

func TestRemoveTakesOnlyALabsName(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	if err := lab.Remove(l.Name() + "/."); err == nil || !strings.Contains(err.Error(), "choose from") {
		t.Errorf("got %v, want a refusal that lists the labs", err)
	}
}
