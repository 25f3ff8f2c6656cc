package metrics

import "cairn/internal/apt"

// APTMachine is the control plane of a tunnel router or a default mapper.
type APTMachine struct {
	Role string
	apt.Counters
	Backlog, Unsent uint64
}

// Losses returns the count of every reason.
func (a *APTMachine) Losses() (list []Loss) {
	for reason := range apt.Refusals {
		list = append(list, Loss{reason.String(), reason.Help(), a.Refused[reason]})
	}
	return append(list,
		Loss{"apt-backlog", "ICMP messages, or notices of packets that went on their way, came faster than the control goroutine handled them", a.Backlog},
		Loss{"apt-unsent", "an APT message could not be sent: too many at once, or as the log says", a.Unsent},
	)
}

func ofAPTMachine(read func(*APTMachine, emit), labels ...string) series {
	return by(func(s *Snapshot, emit emit) {
		if s.APTMachine != nil {
			read(s.APTMachine, emit)
		}
	}, labels...)
}

func aptLosses(a *APTMachine, emit emit) {
	for _, loss := range a.Losses() {
		emit(float64(loss.Messages), loss.Reason)
	}
}

func aptEvents(a *APTMachine, emit emit) {
	for event := range apt.Events {
		emit(float64(a.Events[event]), event.String())
	}
}
