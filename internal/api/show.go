package api

import (
	"net/netip"
	"time"
)

// Worker is one forwarding thread, with its load since it started.
type Worker struct {
	ID     int     `json:"id"`
	CPU    int     `json:"cpu"`
	Stuck  bool    `json:"stuck"`
	Queues []Queue `json:"queues"`
	Load
}

// Queue is a receive queue, and the mode that its socket was bound in.
type Queue struct {
	Interface string `json:"interface"`
	Queue     int    `json:"queue"`
	Mode      string `json:"mode"`
}

// Load is what a worker did in a span of time.
type Load struct {
	Packets   uint64 `json:"packets"`  // from its queues, other workers and the host
	Received  uint64 `json:"received"` // from its queues
	Dropped   uint64 `json:"dropped"`
	Batches   uint64 `json:"batches"`
	RunningNS uint64 `json:"running_ns"`
	BusyNS    uint64 `json:"busy_ns"`

	// Since works these out from the counts. Each is zero with nothing to divide by.
	BatchFill   float64 `json:"batch_fill"`
	BusyShare   float64 `json:"busy_share"`
	NSPerPacket float64 `json:"ns_per_packet"`
}

// Since returns the load between an earlier reading and this one.
func (l Load) Since(earlier Load) Load {
	ratio := func(a, b uint64) float64 {
		if b == 0 {
			return 0
		}
		return float64(a) / float64(b)
	}
	l = Load{
		Packets: Rise(earlier.Packets, l.Packets), Received: Rise(earlier.Received, l.Received),
		Dropped: Rise(earlier.Dropped, l.Dropped), Batches: Rise(earlier.Batches, l.Batches),
		RunningNS: Rise(earlier.RunningNS, l.RunningNS), BusyNS: Rise(earlier.BusyNS, l.BusyNS),
	}
	l.BatchFill, l.NSPerPacket = ratio(l.Received, l.Batches), ratio(l.BusyNS, l.Packets)
	l.BusyShare = min(ratio(l.BusyNS, l.RunningNS), 1) // a stretch is counted when it ends
	return l
}

// Rise returns how much a counter has grown: nothing, if a restart has reset it.
func Rise(from, to uint64) uint64 { return to - min(from, to) }

// Neighbor is a host on a port's link, or the far end of a tunnel.
type Neighbor struct {
	Address   netip.Addr `json:"address"`
	Kind      string     `json:"kind"`  // link or tunnel
	State     string     `json:"state"` // reachable, stale or unresolved; for a tunnel, routed or unrouted
	Interface string     `json:"interface,omitempty"`
	MAC       string     `json:"mac,omitempty"`

	// What the overlay's control protocol knows of a tunnel's far end.
	Port   uint16 `json:"port,omitempty"`
	Role   string `json:"role,omitempty"` // client, static, foreign, relay, server or correspondent
	ID     string `json:"id,omitempty"`
	Status string `json:"status,omitempty"`
}

// Session is a BGP session.
type Session struct {
	Neighbor  netip.Addr `json:"neighbor"`
	ASN       uint32     `json:"asn"`
	Kind      string     `json:"kind"`
	State     string     `json:"state"`
	Since     time.Time  `json:"since"`
	Received  uint64     `json:"received"` // prefixes, before policy
	Best      uint64     `json:"best"`     // prefixes for which it has a best path
	LastError string     `json:"last_error,omitempty"`
}

// OverlayClient is one prefix of a Server's Client. On a Client it is a Server,
// or one prefix of a correspondent.
type OverlayClient struct {
	Prefix  netip.Prefix  `json:"prefix"` // empty for a Server
	ID      string        `json:"id"`
	Kind    string        `json:"kind"` // client, static, foreign, server or correspondent
	State   string        `json:"state"`
	Locator netip.Addr    `json:"locator"` // of the link in use
	Port    uint16        `json:"port"`
	Links   []OverlayLink `json:"links"` // the one in use first
	Expiry  time.Time     `json:"expiry,omitzero"`
	PathMTU int           `json:"path_mtu,omitempty"` // the outer size that probes have proved
}

// OverlayLink is one way to a neighbour in the overlay.
type OverlayLink struct {
	ID         uint8      `json:"id"`
	Preference uint8      `json:"preference"`
	Locator    netip.Addr `json:"locator"`
	Port       uint16     `json:"port"`
}
