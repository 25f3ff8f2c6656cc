package control

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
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
	err := d.call(ctx, f)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("the control goroutine has not answered for %v", patience)
	}
	return err
}

// healthy fails for what only a restart would cure, if it lasts.
func (d *daemon) healthy(ctx context.Context) error {
	var workers []stats.Worker
	if err := d.probe(ctx, func() { workers = d.dataplane.Status().Workers }); err != nil {
		return err
	}
	return checkWorkers(workers)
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
	var linked bool
	err := d.probe(ctx, func() {
		linked = slices.ContainsFunc(d.ports, func(p stats.Port) bool { return d.links[p.Index].Up })
	})
	if err != nil {
		return err
	}
	if !linked {
		return errors.New("every interface in dataplane.interfaces is down")
	}
	return d.healthy(ctx)
}

func answerCheck(check func(context.Context) error) http.Handler {
	return answer(func(r *http.Request) (api.Health, error) { return api.Health{Status: "ok"}, check(r.Context()) })
}
