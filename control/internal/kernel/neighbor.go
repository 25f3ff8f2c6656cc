package kernel

import (
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

type neighborKey struct {
	link int
	addr netip.Addr
}

// setNeighbor records n, and reports it if it differs from what was known.
func (m *Mirror) setNeighbor(n Neighbor) {
	key := neighborKey{n.Link, n.Addr}
	if old := m.neighbors[key]; old.State == n.State && old.MAC == n.MAC {
		return
	}
	if n.State == Absent {
		delete(m.neighbors, key)
	} else {
		m.neighbors[key] = n
	}
	m.next.Neighbors = append(m.next.Neighbors, n)
	m.flushIfFull()
}

func (m *Mirror) refreshNeighbors() error {
	seen := make(map[neighborKey]bool, len(m.neighbors))
	err := m.client.dump(unix.RTM_GETNEIGH, &netlink.Ndmsg{}, func(body []byte) {
		if n, ok := parseNeighbor(body); ok {
			seen[neighborKey{n.Link, n.Addr}] = true
			m.setNeighbor(n)
		}
	})
	if err != nil {
		return err
	}
	for key := range m.neighbors {
		if !seen[key] {
			m.setNeighbor(Neighbor{Link: key.link, Addr: key.addr})
		}
	}
	return nil
}

// A neighborMessage is the body of RTM_NEWNEIGH: a struct ndmsg and attributes.
type neighborMessage []byte

func (b neighborMessage) family() uint8 { return b[0] }
func (b neighborMessage) link() int     { return int(native.Uint32(b[4:])) }
func (b neighborMessage) state() uint16 { return native.Uint16(b[8:]) }
func (b neighborMessage) flags() uint8  { return b[10] }

func (b neighborMessage) attribute(want uint16) []byte {
	for kind, value := range attributes(b[unix.SizeofNdMsg:]) {
		if kind == want {
			return value
		}
	}
	return nil
}

func parseNeighbor(b neighborMessage) (Neighbor, bool) {
	const valid = unix.NUD_REACHABLE | unix.NUD_DELAY | unix.NUD_PROBE | unix.NUD_PERMANENT | unix.NUD_NOARP

	addr, ok := netip.AddrFromSlice(b.attribute(unix.NDA_DST))
	if !ok || !isIP(b.family()) || b.flags()&unix.NTF_PROXY != 0 || addr.IsMulticast() || addr.IsUnspecified() {
		return Neighbor{}, false
	}
	n := Neighbor{Link: b.link(), Addr: addr}
	switch mac := b.attribute(unix.NDA_LLADDR); {
	case b.state()&unix.NUD_FAILED != 0:
		n.State = Failed
	case len(mac) != len(n.MAC): // unresolved, or not on Ethernet
	case b.state()&valid != 0:
		n.State, n.MAC = Valid, [6]byte(mac)
	case b.state()&unix.NUD_STALE != 0:
		n.State, n.MAC = Stale, [6]byte(mac)
	}
	return n, true
}
