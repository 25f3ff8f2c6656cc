package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"cairn/internal/api"
	"cairn/internal/stats"
)

// patience is how long a check or a scrape waits for the control goroutine.
const patience = 5 * time.Second

// probe runs f on the control goroutine, unless that does not answer.
func (d *daemon) probe(ctx context.Context, f func()) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := d.callBy(ctx, d.probes, f)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("the control goroutine has not answered for %v", patience)
	}
	return err
}

// healthy fails for what only a restart would cure, if it lasts. A stuck worker
// stalls the control goroutine at its next change, so it is the cause to name.
func (d *daemon) healthy(ctx context.Context) error {
	if err := checkWorkers(d.dataplane.Workers()); err != nil {
		return err
	}
	var lost error
	silent := d.probe(ctx, func() { lost = d.checkHostPort() })
	return cmp.Or(checkWorkers(d.dataplane.Workers()), silent, lost)
}

// checkHostPort fails once the tun device has gone, and with it the host's routes
// and addresses there.
func (d *daemon) checkHostPort() error {
	if _, exists := d.links[d.hostLink]; d.hostLinkSeen && !exists {
		return errors.New("the daemon's tun device was deleted")
	}
	return nil
}

func checkWorkers(workers []stats.Worker) error {
	for i, w := range workers {
		if w.Stuck {
			return fmt.Errorf("worker %d on CPU %d is stuck", i, w.CPU)
		}
	}
	return nil
}

// ready fails while traffic should go elsewhere.
func (d *daemon) ready(ctx context.Context) error {
	if err := d.healthy(ctx); err != nil {
		return err
	}
	var linked bool
	err := d.probe(ctx, func() {
		for port := range d.ports {
			linked = linked || d.portUp(port)
		}
	})
	if err == nil && !linked {
		return errors.New("every interface in dataplane.interfaces is down or detached")
	}
	return err
}

func answerCheck(check func(context.Context) error) http.Handler {
	return answer(func(r *http.Request) (api.Health, error) { return api.Health{Status: "ok"}, check(r.Context()) })
}
