// Package api is the daemon's JSON interface: its types, and a client.
package api

import "net/netip"

// Summary is the state of a daemon on one page.
type Summary struct {
	Version       string      `json:"version"`
	UptimeSeconds int64       `json:"uptime_seconds"`
	Routes        Routes      `json:"routes"`
	Mappings      Mappings    `json:"mappings"`
	Inactive      int         `json:"inactive_entries"` // stored, but the configuration cannot hold them
	TableBytes    int         `json:"table_bytes"`
	Workers       int         `json:"workers"`
	Interfaces    []Interface `json:"interfaces"`
	Packets       Packets     `json:"packets"`
	Transforms    Transforms  `json:"transforms"`
	BGP           BGP         `json:"bgp"`
	Overlay       *Overlay    `json:"overlay,omitempty"`
}

// Overlay is the state of a node's role.
type Overlay struct {
	Role     string         `json:"role"`
	Prefixes []netip.Prefix `json:"prefixes"` // a Client's own, once it has joined

	Clients        int `json:"clients"`
	ForeignClients int `json:"foreign_clients"`
	Relays         int `json:"relays"`
	Servers        int `json:"servers"`
	Correspondents int `json:"correspondents"`

	Messages uint64            `json:"messages"` // control messages received
	Refused  uint64            `json:"refused"`  // the sum of the drops marked Control
	Events   map[string]uint64 `json:"events"`
}

// Routes counts the prefixes that have a plain route.
type Routes struct {
	IPv4 int `json:"ipv4"`
	IPv6 int `json:"ipv6"`
	// Unresolved counts routes and end-user prefixes with no usable next hop.
	Unresolved int `json:"unresolved"`
}

// Mappings counts end-user prefixes, ILA identifiers and prefixes with an ETR.
type Mappings struct {
	Overlay int `json:"overlay"`
	ILA     int `json:"ila"`
	APT     int `json:"apt"`
	EAF     int `json:"eaf"`
}

// Interface is a port.
type Interface struct {
	Name      string `json:"name"`
	Up        bool   `json:"up"`
	Mode      string `json:"mode"`
	Queues    int    `json:"queues"`
	MTU       int    `json:"mtu"`
	RxPackets uint64 `json:"rx_packets"`
	RxBytes   uint64 `json:"rx_bytes"`
	TxPackets uint64 `json:"tx_packets"`
	TxBytes   uint64 `json:"tx_bytes"`

	Problem   string         `json:"problem,omitempty"` // why it is detached or limited, and the cure
	Driver    string         `json:"driver"`
	MAC       string         `json:"mac"`
	Addresses []netip.Prefix `json:"addresses"`
	// Packets that the kernel lost before a worker saw them, or after.
	KernelRxDropped  uint64 `json:"kernel_rx_dropped"`
	KernelRxRingFull uint64 `json:"kernel_rx_ring_full"`
	KernelTxDropped  uint64 `json:"kernel_tx_dropped"`
}

// Packets accounts for every packet: the first two fields sum to the rest.
type Packets struct {
	Received    uint64 `json:"received"`
	Generated   uint64 `json:"generated"`
	Transmitted uint64 `json:"transmitted"`
	Consumed    uint64 `json:"consumed"`
	Dropped     uint64 `json:"dropped"`
	Held        uint64 `json:"held"`
}

// Transforms counts what was done to packets on their way.
type Transforms struct {
	Encapsulated  uint64 `json:"encapsulated"`
	Decapsulated  uint64 `json:"decapsulated"`
	Fragmented    uint64 `json:"fragmented"`
	Reassembled   uint64 `json:"reassembled"`
	ILATranslated uint64 `json:"ila_translated"`
	ILARestored   uint64 `json:"ila_restored"`
	EAFMarked     uint64 `json:"eaf_marked"`
	EAFRestored   uint64 `json:"eaf_restored"`
	ICMPSent      uint64 `json:"icmp_sent"`
	ICMPLimited   uint64 `json:"icmp_limited"`
}

// BGP counts sessions, and restarts of the speaker.
type BGP struct {
	Neighbors   int    `json:"neighbors"`
	Established int    `json:"established"`
	Restarts    uint64 `json:"restarts"`
}

// Drop is the count for one reason.
type Drop struct {
	Reason  string `json:"reason"`
	Packets uint64 `json:"packets"`
	Help    string `json:"help"`
	// Kernel marks a loss on an AF_XDP ring, which Packets.Dropped leaves out.
	Kernel bool `json:"kernel"`
	// Control marks a loss in the control plane, which it leaves out too.
	Control bool `json:"control"`
}

// Error is the body of every answer that is not a success.
type Error struct {
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }
