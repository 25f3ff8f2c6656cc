// Package wire defines what passes between the daemon and its BGP child: gob
// messages on the control socket, and a compact stream of best paths on the
// routes socket. Both ends are the same binary, so nothing is versioned.
package wire

import (
	"net/netip"
	"time"

	"go.uber.org/zap/zapcore"

	"cairn/internal/config"
)

// The child's ends of the two sockets, and its Slate.
const (
	ControlFD = 3
	RoutesFD  = 4
	SlateFD   = 5
)

// BeatInterval is the time between a healthy child's heartbeats.
const BeatInterval = 500 * time.Millisecond

// A Request goes to the child, with Configure, Announcements or Sessions set.
// The first has Configure, and with it all that there is to announce: what a new
// child's End-of-RIB does not follow, its neighbours drop.
type Request struct {
	ID            uint64
	Configure     *Settings
	Announcements []Announcement
	Sessions      bool

	// With the first:
	Limits Limits
	Holds  []Hold
}

// A Hold keeps a neighbour's session down.
type Hold struct {
	Neighbor netip.Addr
	For      time.Duration
	Reason   string
}

// An Announcement offers a prefix of one of this node's Clients, one of its
// ILA identifiers or an APT mapping, or withdraws it.
type Announcement struct {
	Prefix   netip.Prefix
	Topic    Topic
	Withdraw bool
	Claim
}

// A Topic is what the prefix of an Announcement stands for.
type Topic uint8

// Values of Announcement.Topic.
const (
	OfClient Topic = iota
	OfIdentifier
	OfMapping
)

// Carriers holds the /128s that APT mappings ride on. It is the discard-only
// block (RFC 6666), so a speaker that takes them for routes attracts nothing.
var Carriers = netip.MustParsePrefix("100::/64")

// A Claim is what is said of an identifier or a mapping.
type Claim struct {
	NextHop netip.Addr // an address in the locator
	Shared  bool       // other nodes are meant to host it too

	Attribute string // of an APT mapping
}

// A Message comes from the child, with one field set.
type Message struct {
	Reply *Reply
	Log   *Log
	Beat  *Beat
	Up    *Up
	Fault *Fault
}

// A Beat shows that the child runs.
type Beat struct {
	Stalled bool // GoBGP's loop has done nothing since the last
}

// A Fault is something that a neighbour did wrong.
type Fault struct {
	Neighbor netip.Addr
	Reason   FaultReason
}

// A FaultReason is a label of a metric.
type FaultReason string

// Values of Fault.Reason.
const (
	BadMessage      FaultReason = "bad-message"
	BadAttribute    FaultReason = "bad-attribute"
	TooManyPrefixes FaultReason = "prefix-limit"
	TooManyNextHops FaultReason = "next-hop-limit"
	TooMuchUnread   FaultReason = "send-queue-limit"
	TooManyRestarts FaultReason = "restart-limit"
	Crash           FaultReason = "crash"
)

// Up lists the neighbours whose sessions are established or restarting
// gracefully, after each change.
type Up struct {
	Neighbors []netip.Addr
	Complete  bool // the others have had their time to connect to this child
}

// A Reply answers the request with the same ID.
type Reply struct {
	ID       uint64
	Error    string
	Sessions []NeighborStatus
}

// A Log is one entry for the parent's logger.
type Log struct {
	Level  zapcore.Level
	Text   string
	Fields []Field
}

// A Field is one detail of a Log.
type Field struct{ Key, Value string }

// Settings is the child's whole configuration.
type Settings struct {
	Role                config.Role
	ASN                 uint32
	RouterID            netip.Addr
	Port                uint16
	Listen              []netip.Addr
	RestartTime         time.Duration
	Neighbors           []Neighbor
	VPs, SIRs, Locators []netip.Prefix
}

// Limits hold for each neighbour.
type Limits struct {
	NextHops int // distinct ones, among its best plain routes
	Unsent   int // changes that wait for it to read
}

// KindUpstream is a Relay as a Server sees it. Its policy has nothing in common
// with that between two Relays.
const KindUpstream config.NeighborKind = "upstream"

// Neighbor is config.Neighbor without its pointer, so that == finds a change
// and gob keeps an explicit false.
type Neighbor struct {
	Address         netip.Addr
	ASN             uint32
	Kind            config.NeighborKind
	Locator         netip.Addr
	LocalAddress    netip.Addr
	Port            uint16
	Password        config.Secret
	TTLSecurity     uint8
	Multihop        uint8
	MaxPrefixes     uint32
	HoldTime        time.Duration
	Passive         bool
	GracefulRestart bool
}

// NeighborStatus describes one session.
type NeighborStatus struct {
	Address  netip.Addr
	ASN      uint32
	Kind     config.NeighborKind
	State    string    // idle, active, opensent, openconfirm, established or held
	Since    time.Time // when the session last came up or went down, or was configured
	Received uint64    // prefixes, before policy
	// Accepted counts the prefixes that passed policy and for which this
	// neighbour has a best path. GoBGP keeps no count of policy's verdict alone.
	Accepted  uint64
	LastError string // may quote the neighbour's own text
}
