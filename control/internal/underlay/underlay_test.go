package underlay

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"golang.org/x/sys/unix"

	"cairn/internal/lab/labtest"
)

// newHosts joins self (.1) to peer (.2) twice. Linux prefers a0.
func newHosts(t *testing.T) (self, peer *labtest.Host) {
	labtest.Need(t, "ip")
	l := labtest.New(t)
	self, peer = l.Host("self"), l.Host("peer")
	l.Connect(self.End("a0", "192.0.2.1/24", "2001:db8:a::1/64"), peer.End("a0", "192.0.2.2/24", "2001:db8:a::2/64"))
	l.Connect(self.End("b0", "198.51.100.1/24", "2001:db8:b::1/64"), peer.End("b0", "198.51.100.2/24", "2001:db8:b::2/64"))
	self.Route("0.0.0.0/0", "198.51.100.2")
	self.Route("::/0", "2001:db8:b::2")
	return self, peer
}

func TestTunnelLeavesByTheChosenLink(t *testing.T) {
	self, peer := newHosts(t)
	var b0 int
	self.Do(func() error {
		link, err := net.InterfaceByName("b0")
		if err == nil {
			b0 = link.Index
		}
		return err
	})
	tap := peer.Tap("b0")
	for _, udp := range []bool{true, false} {
		var tunnel *Tunnel
		self.Do(func() (err error) { tunnel, err = OpenTunnel(udp); return err })
		for from, to := range map[string]string{"198.51.100.7": "192.0.2.2:7000", "2001:db8:b::7": "[2001:db8:a::2]:7000"} {
			d := Datagram{Local: netip.MustParseAddr(from), Remote: netip.MustParseAddrPort(to), Link: b0, Whole: true, Payload: make([]byte, 1500)}
			if err := tunnel.Send(d); !errors.Is(err, unix.EMSGSIZE) {
				t.Errorf("a probe above the MTU: %v", err)
			}
			d.Whole = false
			big := tunnel.Send(d)
			d.Payload = d.Payload[:99]
			if err := errors.Join(big, tunnel.Send(d)); err != nil {
				t.Fatal(err)
			}
			tap.Await("a message from "+from, func(p gopacket.Packet) bool {
				ip := p.NetworkLayer()
				if ip == nil || ip.NetworkFlow().Src().String() != from {
					return false
				}
				if udp {
					return len(ip.LayerPayload()) == 8+99 && p.TransportLayer().TransportFlow().String() == "8060->7000"
				}
				return len(ip.LayerPayload()) == 99
			})
		}
		tunnel.Close()
	}
}

func TestTakenPortIsExplained(t *testing.T) {
	self, _ := newHosts(t)
	self.Do(func() error {
		holder, err := net.ListenPacket("udp6", "[::]:8060")
		if err != nil {
			return err
		}
		defer holder.Close()
		if _, err := OpenTunnel(true); err == nil || !strings.Contains(err.Error(), "UDP port 8060, which another program holds") {
			t.Errorf("got %v", err)
		}
		return nil
	})
}

func TestICMPDeliversOnlyTheChosenTypes(t *testing.T) {
	self, peer := newHosts(t)
	var sender, receiver *ICMP
	self.Do(func() (err error) { sender, err = OpenICMP(nil, nil); return err })
	defer sender.Close()
	peer.Do(func() (err error) { receiver, err = OpenICMP([]uint8{253}, []uint8{200}); return err })
	defer receiver.Close()
	for to, types := range map[string][]uint8{"192.0.2.2:0": {8, 254, 253}, "[2001:db8:a::2]:0": {128, 201, 200}} {
		remote := netip.MustParseAddrPort(to)
		for _, kind := range types {
			if err := sender.Send(Datagram{Remote: remote, Payload: []byte{kind, 0, 0, 0, 1, 2, 3, 4, 5}}); err != nil {
				t.Fatal(err)
			}
		}
		select {
		case d := <-receiver.Received():
			if d.Payload[0] != types[2] || len(d.Payload) != 9 || d.Local != remote.Addr() || d.Remote.Addr() != remote.Addr().Prev() {
				t.Errorf("received %v", d)
			}
		case <-time.After(time.Minute):
			t.Fatalf("nothing reached %s", to)
		}
	}
}

func TestUnreadICMPIsCounted(t *testing.T) {
	self, _ := newHosts(t)
	var c *ICMP
	self.Do(func() (err error) { c, err = OpenICMP([]uint8{253}, nil); return err })
	defer c.Close()
	if err := c.sockets.v4.conn.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, 1<<14) }); err != nil {
		t.Fatal(err)
	}
	const sent = 500
	for range sent {
		if err := c.Send(Datagram{Remote: netip.MustParseAddrPort("192.0.2.1:0"), Payload: []byte{253, 7: 0}}); err != nil {
			t.Fatal(err)
		}
	}
	var read uint64
	labtest.Eventually(t, "every message to be read or counted", func() bool {
		for range len(c.Received()) {
			<-c.Received()
			read++
		}
		return read+c.Lost() == sent
	})
	if c.Lost() == 0 {
		t.Error("none was lost")
	}
}
