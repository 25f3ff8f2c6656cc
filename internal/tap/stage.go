package tap

import (
	"fmt"
	"net"
	"net/netip"
	"time"

	"cairn/internal/api"
	"cairn/internal/fib"
	"cairn/internal/header"
)

// Stage is a kind of step: its name, and how to put one into words.
type Stage struct {
	Name     string
	describe func(*wording) string
}

// The stages. A new one takes an entry here and a call of note in the pipeline.
var (
	Input        = &Stage{"input", func(w *wording) string { return fmt.Sprintf("%s from %s: %s", w.port(w.Port), w.mac(), &w.Flow) }}
	FromHost     = &Stage{"from-host", showPacket}
	Lookup       = &Stage{"lookup", (*wording).action}
	Group        = &Stage{"group", func(w *wording) string { return fmt.Sprintf("member %d, by flow hash: %s", w.N+1, w.action()) }}
	Decapsulate  = &Stage{"decapsulate", showPacket}
	Encapsulate  = &Stage{"encapsulate", showPacket}
	Translate    = &Stage{"ila-translate", showPacket}
	Restore      = &Stage{"ila-restore", showPacket}
	Substitute   = &Stage{"ila-nonlocal", showPacket}
	RestoreQuote = &Stage{"ila-icmp", showPacket}
	EAFMark      = &Stage{"eaf-mark", showPacket}
	EAFRestore   = &Stage{"eaf-restore", showPacket}
	TenantIn     = &Stage{"tenant-in", showPacket}
	TenantOut    = &Stage{"tenant-out", showPacket}
	APTMapping   = &Stage{"apt-mapping", (*wording).action}
	APTDivert    = &Stage{"apt-divert", say("the border link is down, so the mapper is to find another ETR")}
	Hold         = &Stage{"hold", say("waits for the next hop's MAC address")}
	Release      = &Stage{"release", func(w *wording) string { return "after " + w.out.Elapsed.Round(time.Microsecond).String() }}
	Fragment     = &Stage{"fragment", say("too big for the path, so cut into pieces")}
	Piece        = &Stage{"piece", showPacket}
	Reassemble   = &Stage{"reassemble", say("kept until its datagram is whole")}
	Reassembled  = &Stage{"reassembled", showPacket}
	ICMPError    = &Stage{"icmp-error", showPacket}
	ICMPLimited  = &Stage{"icmp-limited", say("no error is sent: the rate limit is reached")}
	ToHost       = &Stage{"to-host", say("given to Linux")}
	Punt         = &Stage{"to-control", say("an overlay control message, given to the control plane")}
	Output       = &Stage{"output", func(w *wording) string { return fmt.Sprintf("%s to %s: %s", w.port(w.Port), w.mac(), &w.Flow) }}
	Drop         = &Stage{"drop", (*wording).reason}
)

// wording is a step on its way to a reader. Its methods return text, and put
// the same fact in the report's fields.
type wording struct {
	*Step
	ports []string
	out   api.Step
}

func (s *Step) report(ports []string, start int64) api.Step {
	w := wording{s, ports, api.Step{Stage: s.Stage.Name, Part: s.part, Elapsed: time.Duration(s.Clock - start), Packet: s.Flow.Packet}}
	text := s.Stage.describe(&w)
	w.out.Text = text
	return w.out
}

func say(text string) func(*wording) string { return func(*wording) string { return text } }

func showPacket(w *wording) string { return w.Flow.String() }

func (w *wording) port(number uint8) string {
	w.out.Interface = w.ports[number]
	return w.out.Interface
}

func (w *wording) mac() string {
	w.out.MAC = net.HardwareAddr(w.MAC[:]).String()
	return w.out.MAC
}

func (w *wording) reason() string {
	w.out.Reason = w.Reason.String()
	return w.out.Reason + ": " + w.Reason.Help()
}

func (w *wording) via() netip.Addr {
	w.out.Via = w.Action.RemoteAddr()
	return w.out.Via
}

func (w *wording) tunnel() string {
	text := fmt.Sprintf("tunnel to %s", w.via())
	if port := w.Action.RemotePort; port != 0 && port != header.AEROPort {
		text += fmt.Sprintf(" port %d", port)
	}
	if w.Action.Flags&fib.Spread != 0 {
		text += ", from a port chosen by flow"
	}
	if w.Action.Flags&fib.Notify != 0 {
		text += ", sampled for redirects"
	}
	return text
}

func (w *wording) action() string {
	switch a := &w.Action; a.Kind {
	case fib.Forward:
		return fmt.Sprintf("forward via %s on %s", w.via(), w.port(a.Port))
	case fib.Tunnel:
		return w.tunnel()
	case fib.EAF:
		return fmt.Sprintf("mark for the ETR %s", w.via())
	case fib.Alias:
		return "an alias of a SIR prefix"
	case fib.Substitute:
		return fmt.Sprintf("substitute %s", w.via())
	case fib.Translate, fib.Relocate:
		return fmt.Sprintf("translate to locator %s/64", w.via())
	case fib.Group:
		return fmt.Sprintf("one of %d next hops", a.Count)
	case fib.Connected:
		return fmt.Sprintf("on the link of %s, not resolved yet", w.port(a.Port))
	case fib.Domain:
		return "a SIR address with no mapping"
	case fib.Restore, fib.Reassign:
		return "this node's locator"
	case fib.Virtual:
		return "a tenant's prefix"
	case fib.Deliver:
		return fmt.Sprintf("the tenant system %s on %s", a.RemoteAddr(), w.port(a.Port))
	case fib.Listen:
		return "a tenant's group with listeners here"
	case fib.Local:
		return "this host's address"
	case fib.Reject:
		return "reject as " + a.Reason.String()
	default:
		return "no route"
	}
}
