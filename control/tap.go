package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"cairn/control/internal/limit"
	"cairn/internal/api"
	"cairn/internal/tap"
)

const (
	// tapPoll is how often empty rings are looked at. Polling spares the workers
	// the system call of a doorbell.
	tapPoll = 2 * time.Millisecond
	// tapStall is how long a client may refuse to read before it loses the tap.
	tapStall = 10 * time.Second
)

func (d *daemon) serveTaps(mux *http.ServeMux) {
	mux.HandleFunc("POST /v1/trace", func(w http.ResponseWriter, r *http.Request) { d.serveTap(w, r, true) })
	mux.HandleFunc("POST /v1/capture", func(w http.ResponseWriter, r *http.Request) { d.serveTap(w, r, false) })
}

func (d *daemon) serveTap(w http.ResponseWriter, r *http.Request, trace bool) {
	options := tap.Options{Trace: trace}
	session, err := d.openTap(r, &options)
	if err != nil {
		refuse(w, r, err)
		return
	}
	limit.AllowPause(r.Context(), tapStall)
	defer session.Close()
	w.Header().Set("Content-Type", "application/x-ndjson")
	out := tapWriter{bufio.NewWriterSize(w, 1<<16), http.NewResponseController(w)}
	if out.send(api.TapEvent{Interfaces: session.Ports}) != nil {
		return
	}
	if end := d.streamTap(r.Context(), out, session, options.Tap); end.End != "" {
		session.Close()   // first, so that the client's next command finds the tap free
		_ = out.send(end) // fails only if the client has gone
	}
}

func (d *daemon) openTap(r *http.Request, o *tap.Options) (_ *tap.Session, err error) {
	if o.Tap, err = readJSON[api.Tap](r, `{"dst": "198.51.100.0/24", "count": 5}`); err != nil {
		return nil, err
	}
	var names []string
	for _, p := range d.ports {
		names = append(names, p.Name)
	}
	o.Port = slices.Index(names, o.Interface) // or -1, which is tap.AnyPort
	switch {
	case o.Interface != "" && o.Port == tap.AnyPort:
		return nil, &api.Error{Message: fmt.Sprintf("%.80q is not in dataplane.interfaces; choose one of: %s", o.Interface, strings.Join(names, ", "))}
	case o.Duration < 0:
		return nil, &api.Error{Message: "duration_ns is negative; leave it out for no limit"}
	case o.Trace && (o.RX || o.TX || o.Snaplen != 0):
		return nil, &api.Error{Message: "rx, tx and snaplen are for a capture; leave them out of a trace"}
	}
	session, err := d.dataplane.Tap(*o)
	if err != nil {
		return nil, limit.Refuse(limit.Taps, "%v", err)
	}
	session.Ports = names
	return session, nil
}

// streamTap returns the last event, which is zero if nobody is left to take it.
func (d *daemon) streamTap(ctx context.Context, out tapWriter, s *tap.Session, limits api.Tap) api.TapEvent {
	var timeUp <-chan time.Time
	if limits.Duration > 0 {
		timeUp = time.After(limits.Duration)
	}
	poll := time.NewTicker(tapPoll)
	defer poll.Stop()
	var end api.TapEvent
	for sent := uint64(0); ; {
		events := d.readTap(ctx, s)
		found := len(events)
		if sent += uint64(found); limits.Count != 0 && sent >= limits.Count {
			events, end = events[:found-int(sent-limits.Count)], api.TapEvent{End: api.EndCount}
		}
		if lost := s.Lost(); lost > 0 {
			events = append(events, api.TapEvent{Lost: lost})
		}
		switch {
		case ctx.Err() != nil, len(events) > 0 && out.send(events...) != nil:
			return api.TapEvent{}
		case end.End == api.EndCount, end.End != "" && found == 0:
			return end
		case end.End != "":
			continue // the tap is off, and the rings are being emptied
		}
		next := poll.C
		if found > 0 {
			next = time.After(0)
		}
		select {
		case <-next:
		case <-ctx.Done():
		case <-d.stopped:
			return api.TapEvent{End: api.EndShutdown}
		case <-timeUp:
			s.Close()
			end = api.TapEvent{End: api.EndDuration, Unfinished: s.Unfinished()}
		}
	}
}

func (d *daemon) readTap(ctx context.Context, s *tap.Session) (events []api.TapEvent) {
	for _, frame := range s.Frames() {
		events = append(events, api.TapEvent{Frame: frame})
	}
	traces := s.Traces()
	if len(traces) > 0 {
		_ = d.call(ctx, func() { d.namePrefixes(traces) }) // fails only when the tap is about to end
	}
	for _, trace := range traces {
		events = append(events, api.TapEvent{Trace: trace})
	}
	return events
}

// namePrefixes adds what the workers' tables do not hold: the prefix that each
// lookup matched, and where it was learned.
func (d *daemon) namePrefixes(traces []*api.Trace) {
	for _, trace := range traces {
		for i := range trace.Steps {
			step := &trace.Steps[i]
			if step.Stage != tap.Lookup.Name {
				continue
			}
			subject := step.Packet.Dst.String()
			if found := d.rib.Lookup(step.Packet.Dst); found.Best != nil {
				step.Prefix = found.Prefix
				subject += fmt.Sprintf(" matches %s (%s)", found.Prefix, found.Best.Source)
			}
			step.Text = subject + ": " + step.Text
		}
	}
}

// tapWriter sends events, one a line.
type tapWriter struct {
	buffer   *bufio.Writer
	response *http.ResponseController
}

func (w tapWriter) send(events ...api.TapEvent) error {
	encoder := json.NewEncoder(w.buffer)
	encoder.SetEscapeHTML(false)
	for i := range events {
		if err := encoder.Encode(&events[i]); err != nil {
			return err
		}
	}
	return errors.Join(w.buffer.Flush(), w.response.Flush())
}
