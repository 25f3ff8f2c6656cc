package metrics

import (
	"strconv"

	"cairn/internal/stats"
)

// An emit reports one sample, with a value for each of the metric's labels.
type emit func(value float64, labels ...string)

// series are the labels of a metric, and how to read its samples.
type series struct {
	labels []string
	read   func(*Snapshot, emit)
}

func by(read func(*Snapshot, emit), labels ...string) series { return series{labels, read} }

func single(value func(*Snapshot) float64) series {
	return by(func(s *Snapshot, emit emit) { emit(value(s)) })
}

// answered leaves series out while they are unknown: a zero would look like a reset.
func answered(all series) series {
	return by(func(s *Snapshot, emit emit) {
		if s.Answered {
			all.read(s, emit)
		}
	}, all.labels...)
}

func counter(c stats.Counter) series {
	return answered(single(func(s *Snapshot) float64 { return float64(s.Status.Counters[c]) }))
}

// counters gives each of several counters its value of one label.
func counters(label string, named map[string]stats.Counter) series {
	return answered(by(func(s *Snapshot, emit emit) {
		for name, c := range named {
			emit(float64(s.Status.Counters[c]), name)
		}
	}, label))
}

func dropCounters() map[string]stats.Counter {
	named := map[string]stats.Counter{}
	for reason := range stats.Drops {
		named[reason.String()] = reason.Counter()
	}
	return named
}

func perPort(value func(s *Snapshot, port int) float64) series {
	return by(func(s *Snapshot, emit emit) {
		for i, p := range s.Status.Ports {
			emit(value(s, i), p.Name)
		}
	}, "interface")
}

func portCounter(c stats.PortCounter) series {
	return perPort(func(s *Snapshot, port int) float64 { return float64(s.Status.Counters[c.Of(port)]) })
}

func perWorker(value func(stats.Worker) float64) series {
	return by(func(s *Snapshot, emit emit) {
		for i, w := range s.Status.Workers {
			emit(value(w), strconv.Itoa(i), strconv.Itoa(w.CPU))
		}
	}, "worker", "cpu")
}

func ofSpeaker(value func(*Speaker) float64) series {
	return by(func(s *Snapshot, emit emit) {
		if s.Speaker != nil {
			emit(value(s.Speaker))
		}
	})
}

func perSession(value func(Session) (_ float64, known bool)) series {
	return by(func(s *Snapshot, emit emit) {
		for _, session := range s.Sessions {
			if v, known := value(session); known {
				emit(v, session.labels()...)
			}
		}
	}, "neighbor", "asn", "kind")
}

func sessionFaults(s *Snapshot, emit emit) {
	for _, session := range s.Sessions {
		for reason, n := range session.Faults {
			emit(float64(n), append(session.labels(), reason)...)
		}
	}
}

func (s Session) labels() []string {
	return []string{s.Neighbor.String(), strconv.FormatUint(uint64(s.ASN), 10), s.Kind}
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
