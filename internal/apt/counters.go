package apt

// Counters are a machine's size, and its totals since the start.
type Counters struct {
	Entries int // in a tunnel router's cache, or a mapper's table
	Events  [Events]uint64
	Refused [Refusals]uint64
}

// Event is something that a machine did.
type Event uint8

// The events.
const (
	Cached          Event = iota // a tunnel router took an entry
	Expired                      // and it reached its TTL,
	Evicted                      // or made room for another,
	Cleared                      // or was outdated by a mapper's word
	Reported                     // a tunnel router passed a failure on to its mappers
	LinkFailed                   // a border link is down, by an ETR's own finding or its word
	ETRFailed                    // a mapper found an ETR unreachable
	Retried                      // a time till retry ran out
	Switched                     // a mapper chose another ETR for a prefix, or none
	Answered                     // a mapper sent an entry
	ErrorTranslated              // a tunnel's "too big" went on to the packet's source
	Events
)

var eventNames = [Events]string{
	"cached", "expired", "evicted", "cleared", "reported", "link-failed", "etr-failed", "retried", "switched", "answered", "error-translated",
}

func (e Event) String() string { return eventNames[e] }

// Refusal is why a message came to nothing.
type Refusal uint8

// The refusals.
const (
	Malformed Refusal = iota
	WrongSide
	NotMapper
	NotRouter
	Unrelated
	Unsigned
	BadSignature
	Replayed
	Limited
	Refusals
)

var refusalTexts = [Refusals]struct{ name, help string }{
	Malformed:    {"apt-malformed", "an APT message could not be decoded, or made no sense to a node of this role"},
	WrongSide:    {"apt-wrong-side", "an APT message or a tunnel's error came from a user network, out of a tunnel, or over a border that it may not cross"},
	NotMapper:    {"apt-not-mapper", "a mapping message came from an address that is not in apt.mappers"},
	NotRouter:    {"apt-not-router", "a request or a failure message came from an address outside apt.routers"},
	Unrelated:    {"apt-unrelated", "a failure message or an ICMP error was about no tunnel that this node uses now"},
	Unsigned:     {"apt-unsigned", "a border-link failure had no signature, and apt.require_signatures is set"},
	BadSignature: {"apt-bad-signature", "a border-link failure was not signed with the key of the prefix's mapping"},
	Replayed:     {"apt-replayed", "a signed border-link failure was no newer than the last, or over 30 s from this node's clock"},
	Limited:      {"apt-limited", "a limit was reached: of failures and errors at once, of tunnel routers to keep track of, or of the table of mappings"},
}

func (r Refusal) String() string { return refusalTexts[r].name }

// Help explains a refusal to an operator.
func (r Refusal) Help() string { return refusalTexts[r].help }
