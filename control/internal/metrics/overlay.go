package metrics

import "cairn/internal/aero"

// Overlay is the overlay's control plane.
type Overlay struct {
	Role string
	aero.Counters
	Prefixes        int // of a Client's own
	Backlog, Unsent uint64
}

// Loss counts the control messages that came to nothing for one reason.
type Loss struct {
	Reason, Help string
	Messages     uint64
}

// Losses returns the count of every reason.
func (o *Overlay) Losses() (list []Loss) {
	for reason := range aero.Refusals {
		list = append(list, Loss{reason.String(), reason.Help(), o.Refused[reason]})
	}
	return append(list,
		Loss{"aero-backlog", "control messages or ICMP errors came faster than the control goroutine handled them", o.Backlog},
		Loss{"aero-unsent", "a control message could not be sent: too many at once, or as the log says", o.Unsent},
	)
}

func ofOverlay(read func(*Overlay, emit), labels ...string) series {
	return by(func(s *Snapshot, emit emit) {
		if s.Overlay != nil {
			read(s.Overlay, emit)
		}
	}, labels...)
}

func overlayNeighbors(o *Overlay, emit emit) {
	emit(float64(o.Clients), "client")
	emit(float64(o.Foreign), "foreign")
	emit(float64(o.Relays), "relay")
	emit(float64(o.Servers), "server")
	emit(float64(o.Correspondents), "correspondent")
}

func overlayLosses(o *Overlay, emit emit) {
	for _, loss := range o.Losses() {
		emit(float64(loss.Messages), loss.Reason)
	}
}

func overlayEvents(o *Overlay, emit emit) {
	for event := range aero.Events {
		emit(float64(o.Events[event]), event.String())
	}
}
