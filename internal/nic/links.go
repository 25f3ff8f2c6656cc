package nic

import (
	"encoding/binary"
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"
)

// link is what the kernel's list of links says about one.
type link struct {
	index      int
	name       string
	ethernet   bool
	address    []byte
	mtu        int
	xdpProgram uint32
	xdpMode    string
}

// XDP returns the name of the interface with this index, and the id and mode
// of an XDP program on it. The id is 0 if there is none. The mode is spelled as
// ip-link spells it: xdpdrv, xdpgeneric or xdpoffload.
func XDP(index int) (name string, program uint32, mode string, err error) {
	links, err := listLinks()
	if err != nil {
		return "", 0, "", err
	}
	for _, l := range links {
		if l.index == index {
			return l.name, l.xdpProgram, l.xdpMode, nil
		}
	}
	return "", 0, "", fmt.Errorf("interface %d: %w", index, unix.ENODEV)
}

func listLinks() ([]link, error) {
	dump, err := syscall.NetlinkRIB(unix.RTM_GETLINK, unix.AF_UNSPEC)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	messages, err := syscall.ParseNetlinkMessage(dump)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	var links []link
	for _, m := range messages {
		if m.Header.Type == unix.RTM_NEWLINK && len(m.Data) >= unix.SizeofIfInfomsg {
			links = append(links, parseLink(m.Data))
		}
	}
	return links, nil
}

// parseLink reads a struct ifinfomsg and the attributes after it.
func parseLink(message []byte) link {
	attrs := attributes(message[unix.SizeofIfInfomsg:])
	l := link{
		index:   int(number(message[4:])),
		name:    unix.ByteSliceToString(attrs[unix.IFLA_IFNAME]),
		address: attrs[unix.IFLA_ADDRESS],
		mtu:     int(number(attrs[unix.IFLA_MTU])),
	}
	l.ethernet = binary.NativeEndian.Uint16(message[2:]) == unix.ARPHRD_ETHER && len(l.address) == 6

	// A program in hardware can coexist with one in either other mode.
	xdp := attributes(attrs[unix.IFLA_XDP])
	if id := number(xdp[unix.IFLA_XDP_DRV_PROG_ID]); id != 0 {
		l.xdpProgram, l.xdpMode = id, "xdpdrv"
	} else if id := number(xdp[unix.IFLA_XDP_SKB_PROG_ID]); id != 0 {
		l.xdpProgram, l.xdpMode = id, "xdpgeneric"
	} else if id := number(xdp[unix.IFLA_XDP_HW_PROG_ID]); id != 0 {
		l.xdpProgram, l.xdpMode = id, "xdpoffload"
	}
	return l
}

func attributes(b []byte) map[uint16][]byte {
	attrs := make(map[uint16][]byte)
	for len(b) >= unix.SizeofRtAttr {
		length := int(binary.NativeEndian.Uint16(b))
		if length < unix.SizeofRtAttr || length > len(b) {
			break
		}
		attrs[binary.NativeEndian.Uint16(b[2:])&^unix.NLA_F_NESTED] = b[unix.SizeofRtAttr:length]
		b = b[min(len(b), (length+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1)):]
	}
	return attrs
}

// number reads a 32-bit attribute; one that is absent is 0.
func number(b []byte) uint32 {
	if len(b) < 4 {
		return 0
	}
	return binary.NativeEndian.Uint32(b)
}
