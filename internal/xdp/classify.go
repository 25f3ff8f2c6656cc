package xdp

import (
	"encoding/binary"
	"slices"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// Offsets in struct xdp_md, and the verdicts that give a frame to Linux or a socket.
const (
	contextData     = 0
	contextDataEnd  = 4
	contextQueue    = 16
	verdictPass     = 2
	verdictRedirect = 4
)

// Offsets from the start of a frame.
const (
	etherType = 12
	network   = 14

	ipv4Fragment    = network + 6
	ipv4Protocol    = network + 9
	ipv4Destination = network + 16
	ipv4End         = network + 20

	ipv6NextHeader  = network + 6
	ipv6Destination = network + 24
	ipv6End         = network + 40
)

const (
	tunnelPort             = 8060
	neighbourSolicitation  = 135
	neighbourAdvertisement = 136
)

// The stack holds a localKey.
const (
	keySize    = 20
	keyAddr    = -24
	keyVersion = keyAddr + 16
)

// Registers that survive calls. R0 to R5 are scratch.
const (
	context  = asm.R6
	frame    = asm.R7
	frameEnd = asm.R8
	tunnels  = asm.R9
)

// classifier holds what the program refers to: descriptors of maps, and the id
// of the kernel function that reveals stripped tags, or 0.
type classifier struct {
	settings, sockets, filter, addresses int
	vlanTagFunc                          int64
}

// instructions returns the program. Each part ends by jumping to "pass",
// "redirect" or a later part.
func (c classifier) instructions() asm.Instructions {
	return slices.Concat(
		c.ethernet(),
		c.ipv4(),
		c.ipv6(),
		tunnelled(),
		c.redirect(),
		c.tenant(),
		labelled("pass", asm.Instructions{asm.Mov.Imm(asm.R0, verdictPass), asm.Return()}),
	)
}

func (c classifier) ethernet() asm.Instructions {
	return slices.Concat(
		asm.Instructions{
			asm.Mov.Reg(context, asm.R1),
			asm.LoadMem(frame, context, contextData, asm.Word),
			asm.LoadMem(frameEnd, context, contextDataEnd, asm.Word),
		},
		need(frame, network, "pass"),
		asm.Instructions{
			asm.LoadMapValue(asm.R1, c.settings, 0),
			asm.LoadMem(asm.R2, asm.R1, settingTenant, asm.Byte),
			asm.JNE.Imm(asm.R2, 0, "tenant"),
		},
		ownMAC(),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, etherType, asm.Half),
			asm.JEq.Imm(asm.R2, wire16(unix.ETH_P_IPV6), "ipv6"),
			asm.JNE.Imm(asm.R2, wire16(unix.ETH_P_IP), "pass"),
		})
}

// ownMAC passes a frame for another address than the one that R1 points to.
func ownMAC() asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, 0, asm.Word),
		asm.LoadMem(asm.R3, frame, 0, asm.Word),
		asm.JNE.Reg(asm.R2, asm.R3, "pass"),
		asm.LoadMem(asm.R2, asm.R1, 4, asm.Half),
		asm.LoadMem(asm.R3, frame, 4, asm.Half),
		asm.JNE.Reg(asm.R2, asm.R3, "pass"),
	}
}

// passDiscovery passes neighbour solicitations and advertisements. Other IPv6
// packets fall through, or jump to otherwise.
func passDiscovery(otherwise string) asm.Instructions {
	return append(need(frame, ipv6End+1, otherwise),
		asm.LoadMem(asm.R2, frame, ipv6NextHeader, asm.Half),
		asm.JNE.Imm(asm.R2, wire16(unix.IPPROTO_ICMPV6<<8|255), otherwise), // and the hop limit
		asm.LoadMem(asm.R2, frame, ipv6End, asm.Byte),
		asm.JEq.Imm(asm.R2, neighbourSolicitation, "pass"),
		asm.JEq.Imm(asm.R2, neighbourAdvertisement, "pass"),
	)
}

func (c classifier) ipv4() asm.Instructions {
	return slices.Concat(
		need(frame, ipv4End, "redirect"),
		c.marked(),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, ipv4Destination, asm.Word),
			asm.JEq.Imm32(asm.R2, -1, "pass"), // 255.255.255.255
			asm.LoadMem(asm.R3, frame, ipv4Destination, asm.Half),
			asm.JEq.Imm(asm.R3, wire16(169<<8|254), "pass"), // 169.254.0.0/16
			asm.And.Imm(asm.R3, wire16(0xf000)),
			asm.JEq.Imm(asm.R3, wire16(224<<8), "pass"), // 224.0.0.0/4
		},
		c.local(4, ipv4Destination, 1),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, ipv4Protocol, asm.Byte),
			asm.LoadMem(asm.R3, frame, ipv4Fragment, asm.Half),
			asm.JSet.Imm(asm.R3, wire16(0x3fff), "fragment"), // more fragments, or an offset

			asm.LoadMem(asm.R4, frame, network, asm.Byte),
			asm.And.Imm(asm.R4, 0x0f),
			asm.LSh.Imm(asm.R4, 2),
			asm.Mov.Reg(asm.R3, frame),
			asm.Add.Reg(asm.R3, asm.R4),
			asm.Add.Imm(asm.R3, network),
			asm.Ja.Label("whole"),
		})
}

func (c classifier) ipv6() asm.Instructions {
	return slices.Concat(
		labelled("ipv6", need(frame, ipv6End, "redirect")),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, ipv6Destination, asm.Byte),
			asm.JEq.Imm(asm.R2, 0xff, "pass"), // ff00::/8
			asm.LoadMem(asm.R2, frame, ipv6Destination, asm.Half),
			asm.And.Imm(asm.R2, wire16(0xffc0)),
			asm.JEq.Imm(asm.R2, wire16(0xfe80), "pass"), // fe80::/10
		},
		passDiscovery("ipv6 hash"), // unicast discovery may be for an address that Linux proxies
		labelled("ipv6 hash", c.local(6, ipv6Destination, 4)),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, ipv6NextHeader, asm.Byte),
			asm.Mov.Reg(asm.R3, frame),
			asm.Add.Imm(asm.R3, ipv6End),
			asm.JNE.Imm(asm.R2, unix.IPPROTO_FRAGMENT, "whole"),
		},
		need(frame, ipv6End+8, "pass"),
		asm.Instructions{
			asm.LoadMem(asm.R2, frame, ipv6End, asm.Byte),
			asm.Ja.Label("fragment"),
		})
}

// local redirects a packet unless the address at offset, of so many 32-bit
// words, is local. Then it falls through with the tunnels register set.
func (c classifier) local(version int64, offset, words int16) asm.Instructions {
	code := asm.Instructions{asm.LoadMem(asm.R2, frame, offset, asm.Word)}
	for i := int16(1); i < words; i++ {
		code = append(code, asm.LoadMem(asm.R3, frame, offset+4*i, asm.Word), asm.Xor.Reg32(asm.R2, asm.R3))
	}
	code = append(code,
		asm.Mul.Imm32(asm.R2, hashMultiplier),
		asm.RSh.Imm32(asm.R2, 32-filterLog2),
		asm.Mov.Reg(asm.R3, asm.R2),
		asm.RSh.Imm(asm.R3, 3),
		asm.LoadMapValue(asm.R1, c.filter, 0),
		asm.Add.Reg(asm.R1, asm.R3),
		asm.LoadMem(asm.R1, asm.R1, 0, asm.Byte),
		asm.And.Imm(asm.R2, 7),
		asm.RSh.Reg(asm.R1, asm.R2),
		asm.And.Imm(asm.R1, 1),
		asm.JEq.Imm(asm.R1, 0, "redirect"),
	)
	for i := range int16(4) {
		word := asm.Mov.Imm(asm.R2, 0)
		if i < words {
			word = asm.LoadMem(asm.R2, frame, offset+4*i, asm.Word)
		}
		code = append(code, word, asm.StoreMem(asm.RFP, keyAddr+4*i, asm.R2, asm.Word))
	}
	return append(code,
		asm.StoreImm(asm.RFP, keyVersion, version, asm.Word),
		asm.LoadMapPtr(asm.R1, c.addresses),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, keyAddr),
		asm.FnMapLookupElem.Call(),
		asm.JEq.Imm(asm.R0, 0, "redirect"),
		asm.LoadMem(tunnels, asm.R0, 0, asm.Byte),
	)
}

// tunnelled picks out the workers' share of the packets to a local address. R2
// is the protocol and, for a whole packet, R3 points to its payload. Later
// fragments show no port, so all fragments of UDP count.
func tunnelled() asm.Instructions {
	return slices.Concat(
		labelled("whole", asm.Instructions{asm.JNE.Imm(asm.R2, unix.IPPROTO_UDP, "fragment")}),
		need(asm.R3, 4, "pass"),
		asm.Instructions{
			asm.LoadMem(asm.R5, asm.R3, 2, asm.Half),
			asm.Mov.Imm(asm.R4, int32(TestTraffic)),
			asm.JEq.Imm(asm.R5, wire16(DiscardPort), "enabled"),
			asm.JNE.Imm(asm.R5, wire16(tunnelPort), "pass"),

			asm.Mov.Imm(asm.R4, int32(TunnelUDP)).WithSymbol("fragment"),
			asm.JEq.Imm(asm.R2, unix.IPPROTO_UDP, "enabled"),
			asm.Mov.Imm(asm.R4, int32(TunnelIP)),
			asm.JEq.Imm(asm.R2, unix.IPPROTO_IPIP, "enabled"),
			asm.JNE.Imm(asm.R2, unix.IPPROTO_IPV6, "pass"),

			asm.And.Reg(asm.R4, tunnels).WithSymbol("enabled"),
			asm.JEq.Imm(asm.R4, 0, "pass"),
		})
}

// redirect gives the frame to its queue's socket, or to Linux if there is none.
func (c classifier) redirect() asm.Instructions {
	first := asm.Instructions{asm.Ja.Label("socket")} // an instruction takes only one label
	if c.vlanTagFunc != 0 {
		first = passStrippedTags(c.vlanTagFunc)
	}
	return append(labelled("redirect", first), c.toSocket()...)
}

// toSocket cuts a frame that is too long only once it has a socket, so that Linux
// gets none but whole ones.
func (c classifier) toSocket() asm.Instructions {
	const change = tunnels // in length; the register is free by now
	return slices.Concat(
		asm.Instructions{
			asm.LoadMapValue(asm.R1, c.settings, 0).WithSymbol("socket"),
			asm.LoadMem(asm.R2, asm.R1, settingCutAt, asm.Word),
			asm.JEq.Imm(asm.R2, 0, "fits"),
			asm.Mov.Reg(asm.R3, frameEnd),
			asm.Sub.Reg(asm.R3, frame),
			asm.JLE.Reg(asm.R3, asm.R2, "fits"),
			asm.Mov.Reg(change, asm.R2),
			asm.Sub.Reg(change, asm.R3),
		},
		c.chooseSocket(),
		asm.Instructions{
			asm.JNE.Imm(asm.R0, verdictRedirect, "verdict"),
			asm.Mov.Reg(asm.R1, context),
			asm.Mov.Reg(asm.R2, change),
			asm.FnXdpAdjustTail.Call(), // if it fails, the kernel drops and counts the frame
			asm.Mov.Imm(asm.R0, verdictRedirect),
			asm.Return(),
		},
		labelled("fits", c.chooseSocket()),
		asm.Instructions{asm.Return().WithSymbol("verdict")},
	)
}

// chooseSocket leaves the verdict in R0. The frame moves only when the program ends.
func (c classifier) chooseSocket() asm.Instructions {
	return asm.Instructions{
		asm.LoadMapPtr(asm.R1, c.sockets),
		asm.LoadMem(asm.R2, context, contextQueue, asm.Word),
		asm.Mov.Imm(asm.R3, verdictPass),
		asm.FnRedirectMap.Call(),
	}
}

// need jumps to otherwise unless the frame holds length bytes from base.
func need(base asm.Register, length int32, otherwise string) asm.Instructions {
	return asm.Instructions{
		asm.Mov.Reg(asm.R1, base),
		asm.Add.Imm(asm.R1, length),
		asm.JGT.Reg(asm.R1, frameEnd, otherwise),
	}
}

func labelled(label string, code asm.Instructions) asm.Instructions {
	code[0] = code[0].WithSymbol(label)
	return code
}

// wire16 returns what a 16-bit load gives for v in network byte order.
func wire16(v uint16) int32 {
	return int32(binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v)))
}
