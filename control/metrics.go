package control

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp"
	"cairn/control/internal/metrics"
)

// snapshot costs the control goroutine one short turn. The speaker is asked,
// and the text written, on the caller's goroutine.
func (d *daemon) snapshot() *metrics.Snapshot {
	s := &metrics.Snapshot{
		Version: d.Version, APIRefusals: d.refusals.Counts(), DroppedNeighborRequests: d.kernel.DroppedRequests(),
		Reloads: d.reloads.succeeded.Load(), FailedReloads: d.reloads.failed.Load(), LastReloadFailed: d.reloads.lastFailed.Load(),
	}
	var speaker *bgp.Speaker
	var lost error
	err := d.probe(context.Background(), func() { speaker, lost = d.fillSnapshot(s), d.checkHostPort() })
	if err != nil {
		s.Status.Workers = d.dataplane.Workers() // one of which may be the cause
	}
	s.Answered, s.Healthy = err == nil, err == nil && lost == nil && checkWorkers(s.Status.Workers) == nil
	if speaker != nil {
		s.Speaker = askSpeaker(speaker, s.Sessions)
	}
	return s
}

// fillSnapshot is a probe. It returns the speaker, if any, that has the sessions.
func (d *daemon) fillSnapshot(s *metrics.Snapshot) *bgp.Speaker {
	settled := d.settled()
	s.Status, s.Tables = d.dataplane.Status(), settled.tables
	s.Overlay, s.APTMachine = d.overlayCounters(), d.aptCounters()
	if d.exchange != nil {
		s.Exchange = d.exchange.Count()
	}
	s.Identifiers = metrics.Identifiers{Local: d.identifiers.Hosted(), Duplicates: d.identifiers.Duplicated(), Detected: d.identifiers.detected}
	for port := range d.ports {
		s.LinkUp = append(s.LinkUp, d.portUp(port))
	}
	if settled.speaker != nil {
		for _, n := range settled.config.BGP.Neighbors {
			s.Sessions = append(s.Sessions, metrics.Session{Neighbor: n.Address, ASN: n.ASN, Kind: string(n.Kind)})
		}
	}
	return settled.speaker
}

// askSpeaker fills in the sessions. Without an answer they all count as down.
func askSpeaker(speaker *bgp.Speaker, sessions []metrics.Session) *metrics.Speaker {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	statuses, err := speaker.Sessions(ctx)
	for i := range sessions {
		for _, status := range statuses {
			if s := &sessions[i]; status.Address == s.Neighbor {
				s.Up, s.Since, s.Accepted = status.State == "established", status.Since, status.Accepted
			}
		}
		sessions[i].Faults = speaker.Faults(sessions[i].Neighbor)
	}
	return &metrics.Speaker{Up: err == nil, Restarts: speaker.Restarts(), Unlogged: speaker.Unlogged()}
}

// serveMonitoring adds the routes that change nothing and show no table, the
// only ones that api.metrics offers.
func (d *daemon) serveMonitoring(mux *http.ServeMux) {
	mux.Handle("GET /metrics", metrics.Handler(d.snapshot, d.httpLog()))
	mux.Handle("GET /healthz", answerCheck(d.healthy))
	mux.Handle("GET /readyz", answerCheck(d.ready))
}

// An exporter serves the monitoring routes at api.metrics.
type exporter struct {
	serve   func(net.Listener) *http.Server
	log     *zap.Logger
	address string // empty while off
	stop    func()
}

func (d *daemon) newExporter() *exporter {
	mux := http.NewServeMux()
	d.serveMonitoring(mux)
	return &exporter{log: d.Log, stop: func() {}, serve: func(l net.Listener) *http.Server { return d.serveHTTP(l, mux) }}
}

// move serves at another address, or at none. After an error the old one holds.
func (e *exporter) move(address string) error {
	old := e.address
	if address == old {
		return nil
	}
	e.close() // first, since the two may overlap
	if err := e.open(address); err != nil {
		return errors.Join(err, e.open(old))
	}
	return nil
}

func (e *exporter) open(address string) error {
	if address == "" {
		return nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("api.metrics: %w; choose a free port on an address of this host", err)
	}
	server := e.serve(listener)
	e.address, e.stop = address, func() {
		server.Close()
		listener.Close() // the server may not have taken it yet
	}
	e.log.Info("serving metrics", zap.String("address", address))
	return nil
}

func (e *exporter) close() {
	e.stop()
	e.address, e.stop = "", func() {}
}
