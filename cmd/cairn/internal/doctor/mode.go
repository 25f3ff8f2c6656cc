package doctor

import (
	"encoding/binary"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"cairn/internal/config"
)

// modes are in order of speed. A driver that has one has the slower ones too.
var modes = []string{config.ModeGeneric, config.ModeCopy, config.ModeZeroCopy}

func slower(a, b string) bool { return slices.Index(modes, a) < slices.Index(modes, b) }

func (e *Exam) checkMode(p port) {
	const (
		check   = "mode"
		useAuto = `Set dataplane.mode = "auto".`
		native  = "Use a network card whose driver has native XDP."
	)
	want := e.Config.Dataplane.Mode
	mode, verb := want, "will bind"
	if p.served != nil {
		mode, verb = p.served.Mode, "is bound"
	} else if want == config.ModeAuto {
		mode = p.bestMode
	}
	switch {
	case mode == "":
		e.find(check, p.name, OK, "known only once the daemon runs: drivers list their modes since Linux 6.3")
	case p.served == nil && p.bestMode != "" && slower(p.bestMode, mode):
		e.find(check, p.name, Error, "driver %s has no %s mode; its best is %s", p.Driver, mode, p.bestMode).Advice = useAuto
	case slower(mode, p.bestMode):
		f := e.find(check, p.name, Warning, "%s in %s mode, though driver %s offers %s", verb, mode, p.Driver, p.bestMode)
		if f.Advice = useAuto; want == config.ModeAuto {
			f.Advice = `Set dataplane.mode = "` + p.bestMode + `", and the daemon will say why the driver refuses.`
		}
	case mode == config.ModeGeneric:
		e.find(check, p.name, Warning, "%s in generic mode, the slowest", verb).Advice = native
	default:
		e.find(check, p.name, OK, "%s in %s mode", verb, mode)
	}
}

// From the kernel's linux/netdev.h.
const (
	netdevGet         = 1
	netdevIfindex     = 1
	netdevXDPFeatures = 3

	xdpRedirect = 1 << 1
	xdpZeroCopy = 1 << 3
)

// bestMode asks for the driver's xdp-features. It returns "" if the kernel
// cannot say.
func bestMode(index int) string {
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return ""
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	// Command and version, then the two reserved bytes of a genlmsghdr.
	request.AddRawData([]byte{netdevGet, 1, 0, 0})
	request.AddRawData(nl.NewRtAttr(netdevIfindex, nl.Uint32Attr(uint32(index))).Serialize())
	answers, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(answers) != 1 || len(answers[0]) < nl.SizeofGenlmsg {
		return ""
	}
	attrs, err := nl.ParseRouteAttrAsMap(answers[0][nl.SizeofGenlmsg:])
	features := attrs[netdevXDPFeatures].Value
	if err != nil || len(features) != 8 {
		return ""
	}
	switch bits := binary.NativeEndian.Uint64(features); {
	case bits&xdpZeroCopy != 0:
		return config.ModeZeroCopy
	case bits&xdpRedirect != 0:
		return config.ModeCopy
	}
	return config.ModeGeneric
}
