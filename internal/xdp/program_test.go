package xdp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/nic"
	"cairn/ringbuf"
)

// port is eth0 of a router, on a bridge with a sender. The bridge moves a VLAN
// tag into metadata, as a VLAN device on a veth does.
//
//	sender 192.0.2.2 ── switch ── 192.0.2.1 router, which also holds 198.51.100.1
type port struct {
	t              *testing.T
	sender, router *labtest.Host
	link           netlink.Link
	locals         *Locals
}

func newPort(t *testing.T) *port {
	l := labtest.New(t)
	p := &port{t: t, sender: l.Host("sender"), router: l.Host("router")}
	l.Bridge("switch", []lab.End{
		p.sender.End("eth0", "192.0.2.2/24", "2001:db8::2/64"),
		p.router.End("eth0", "192.0.2.1/24", "2001:db8::1/64"),
	})
	p.router.AddAddrs("lo", "198.51.100.1/32")
	p.sender.Route("198.51.100.1/32", "192.0.2.1")
	var err error
	p.link, err = p.router.Netlink().LinkByName("eth0")
	check(t, err)
	check(t, p.router.Netlink().LinkSetHardwareAddr(p.link, portMAC[:]))
	p.locals = newLocals(t, map[string]Tunnels{"192.0.2.1": TunnelUDP, "2001:db8::1": TunnelUDP})
	return p
}

func (p *port) attach(generic bool) (program *Program, err error) {
	p.router.Do(func() error {
		program, err = Attach(p.link.Attrs().Index, portMAC, 1, generic, p.locals)
		return nil
	})
	if err == nil {
		p.t.Cleanup(func() { check(p.t, program.Close()) })
	}
	return program, err
}

// listen gives the program a socket, and returns a wait for its next frame.
func (p *port) listen(program *Program) (next func() []byte) {
	umem, err := ringbuf.NewUMEM(64, 2048)
	check(p.t, err)
	p.t.Cleanup(func() { check(p.t, umem.Close()) })
	var socket *ringbuf.Socket
	p.router.Do(func() (err error) {
		socket, err = ringbuf.Bind(umem, p.link.Attrs().Index, 0, ringbuf.Options{RingSize: 64})
		return err
	})
	check(p.t, program.SetSocket(0, socket.FD()))
	return func() []byte {
		var d [1]ringbuf.Desc
		labtest.Eventually(p.t, "a frame on the socket", func() bool { return socket.Receive(d[:]) == 1 })
		return umem.Bytes()[d[0].Addr:][:d[0].Len]
	}
}

func (p *port) send(frame []byte) {
	tap, err := p.sender.Host.Tap("eth0")
	check(p.t, err)
	defer tap.Close()
	check(p.t, tap.Send(frame))
}

func TestSharesThePortWithLinux(t *testing.T) {
	for _, generic := range []bool{false, true} {
		t.Run(fmt.Sprint("generic=", generic), func(t *testing.T) {
			p := newPort(t)
			program, err := p.attach(generic)
			check(t, err)
			p.sender.Reach("198.51.100.1") // no socket yet

			next := p.listen(program)
			p.sender.Reach("192.0.2.1", "2001:db8::1")
			for _, c := range []packet{{to: "198.51.100.1"}, {to: "2001:db8::1", protocol: 17, payload: udp(1, 8060)}} {
				frame := c.frame(t)
				if p.send(frame); !bytes.Equal(next(), frame) {
					t.Errorf("the socket did not get %+v first", c)
				}
			}

			check(t, program.Close())
			p.sender.Reach("198.51.100.1")
		})
	}
}

func TestTagInMetadata(t *testing.T) {
	if vlanTagFunc() == 0 {
		labtest.Missing(t, "a kernel with bpf_xdp_metadata_rx_vlan_tag")
	}
	p := newPort(t)
	program, err := p.attach(false)
	check(t, err)
	if !program.ReadsStrippedTags() {
		t.Fatal("the program fell back")
	}
	next, linux := p.listen(program), p.router.Tap("eth0")
	inner := packet{to: "198.51.100.1", payload: []byte("tagged")}.frame(t)
	p.send(slices.Insert(slices.Clone(inner), 12, 0x81, 0, 0, 7))
	linux.Await("the tagged frame", func(got gopacket.Packet) bool { return bytes.Equal(got.Data(), inner) })
	untagged := packet{to: "198.51.100.1"}.frame(t)
	if p.send(untagged); !bytes.Equal(next(), untagged) {
		t.Error("the socket got the tagged frame")
	}
}

func TestEvictsNothing(t *testing.T) {
	p := newPort(t)
	for generic, mode := range map[bool]string{false: "xdpdrv", true: "xdpgeneric"} {
		first, err := p.attach(generic)
		check(t, err)
		for _, second := range []bool{false, true} {
			_, err := p.attach(second)
			if !errors.Is(err, ErrOccupied) || !strings.Contains(err.Error(), "another daemon") {
				t.Errorf("generic=%v over %s: %v", second, mode, err)
			}
		}
		check(t, first.Close())
	}
}

// Closing descriptors is all that the kernel does for a killed process.
func TestEndsWithItsDescriptor(t *testing.T) {
	p := newPort(t)
	program, err := p.attach(false)
	check(t, err)
	check(t, program.link.Close())
	program.link = nil
	labtest.Eventually(t, "the program is detached", func() bool {
		var id uint32
		p.router.Do(func() (err error) {
			_, id, _, err = nic.XDP(p.link.Attrs().Index)
			return err
		})
		return id == 0
	})
}

func TestClosesAfterItsDevice(t *testing.T) {
	p := newPort(t)
	program, err := p.attach(false)
	check(t, err)
	check(t, p.router.Netlink().LinkDel(p.link))
	check(t, program.Close())
	if _, err := p.attach(false); !errors.Is(err, unix.ENODEV) {
		t.Errorf("attach to a deleted device: %v", err)
	}
}

func TestDriverWithoutXDP(t *testing.T) {
	p := newPort(t)
	p.link = &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0"}}
	check(t, p.router.Netlink().LinkAdd(p.link))
	if _, err := p.attach(false); !errors.Is(err, ErrUnsupported) {
		t.Errorf("native mode on a bridge: %v", err)
	}
	_, err := p.attach(true)
	check(t, err)
}

func TestMissingCapability(t *testing.T) {
	p := newPort(t)
	for _, lacking := range []int{unix.CAP_BPF, unix.CAP_NET_ADMIN, unix.CAP_PERFMON} {
		p.router.Do(func() error {
			header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
			var all [2]unix.CapUserData
			if err := unix.Capget(&header, &all[0]); err != nil {
				return err
			}
			fewer := all
			fewer[0].Effective &^= 1 << unix.CAP_SYS_ADMIN
			fewer[lacking/32].Effective &^= 1 << (lacking % 32)
			if err := unix.Capset(&header, &fewer[0]); err != nil {
				return err
			}
			if _, err := Attach(p.link.Attrs().Index, portMAC, 1, false, p.locals); !errors.Is(err, errCapabilities) {
				t.Errorf("without capability %d: %v", lacking, err)
			}
			return unix.Capset(&header, &all[0])
		})
	}
}
