package aero

// Refusal is the reason that a control message was not believed.
type Refusal uint8

// The reasons.
const (
	Malformed Refusal = iota
	UnknownSender
	UnknownClient
	BadSignature
	Replay
	WrongServer
	BadRedirect
	Declined
	Conflict
	NoRoute
	Full
	BadError
	Refusals // the number of reasons
)

var refusalText = [Refusals]struct{ name, help string }{
	Malformed:     {"aero-malformed", "a control message could not be parsed, or makes no sense at this node"},
	UnknownSender: {"aero-unknown-sender", "a control message came from a stranger, or from a neighbour in another's name"},
	UnknownClient: {"aero-unknown-client", "the Client is not enrolled, or has been revoked"},
	BadSignature:  {"aero-bad-signature", "a DHCPv6 message was not signed with the Client's secret"},
	Replay:        {"aero-replay", "a signed message was seen before, or answers no request"},
	WrongServer:   {"aero-wrong-server", "a signed message was meant for another Server"},
	BadRedirect:   {"aero-bad-redirect", "a Redirect or Predirect came the wrong way, claims another's prefix or was not asked for"},
	Declined:      {"aero-redirect-declined", "a Predirect asks for a path that overlay.redirect or the underlays' families rule out"},
	Conflict:      {"aero-conflict", "a Client's address or prefix is already another neighbour's"},
	NoRoute:       {"aero-no-route", "no neighbour leads to a control message's link-local destination"},
	Full:          {"aero-full", "a table of Clients, links, correspondents or routes, or a rate of messages, is at its limit"},
	BadError:      {"aero-bad-icmp", "an ICMP error quotes a tunnel that this node does not have"},
}

func (r Refusal) String() string { return refusalText[r].name }

// Help explains the reason in a sentence.
func (r Refusal) Help() string { return refusalText[r].help }

// Event is something that a machine did.
type Event uint8

// The events.
const (
	Joined Event = iota
	Renewed
	Moved
	Released
	Expired
	Revoked
	Damped
	Challenged
	Failover
	Silent
	Answering
	PredirectSent
	RedirectSent
	PathOpened
	PathFailed
	MTURaised
	MTULowered
	ErrorTranslated
	Forwarded
	Events // the number of events
)

var eventNames = [Events]string{
	"joined", "renewed", "moved", "released", "expired", "revoked", "damped", "challenged", "failover", "silent", "answering",
	"predirect-sent", "redirect-sent", "path-opened", "path-failed", "mtu-raised", "mtu-lowered", "error-translated", "forwarded",
}

func (e Event) String() string { return eventNames[e] }

// Counters are a machine's totals since it began, and its present size.
type Counters struct {
	Received uint64 // control messages
	Refused  [Refusals]uint64
	Events   [Events]uint64
	Gauges
}
