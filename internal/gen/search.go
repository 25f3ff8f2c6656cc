package gen

import (
	"context"
	"errors"
	"time"
)

// Throughput is the outcome of a search.
type Throughput struct {
	// Rate is the highest that was sent with no loss, or 0 if every trial lost.
	Rate float64 `json:"zero_loss_pps"`
	// Limit is what stopped it going higher: "device", "sink", "sender" or "rate".
	Limit  string   `json:"limited_by"`
	Trials []Result `json:"trials"`
}

const (
	// resolution is the share of the first trial's rate at which a search stops.
	resolution = 0.005
	// keptUp is the share of the rate asked for that a sender must reach.
	keptUp = 0.99
)

// learning lets the device resolve its neighbours (RFC 2544 section 23).
var learning = Load{Rate: 1000, Count: 100, Duration: time.Minute}

// Search finds the highest rate with no loss (RFC 2544 section 26.1) by halving.
// The first trial is of ceiling; the others differ from it only in rate.
func Search(ctx context.Context, ceiling Load, run func(context.Context, Load) (Result, error)) (t Throughput, err error) {
	try := func(load Load) (Result, error) {
		r, err := run(ctx, load)
		if ctx.Err() != nil {
			return r, errors.New("the search was interrupted")
		}
		return r, err
	}
	r, err := try(learning)
	if err != nil {
		return t, err
	}
	if r.Received.Packets == 0 {
		return t, errors.New("no packet reached the sink; check the next hop and the device's routes")
	}

	var low, high, step float64
	for load := ceiling; ; load.Rate = (low + high) / 2 {
		if r, err = try(load); err != nil {
			return t, err
		}
		if t.Trials = append(t.Trials, r); len(t.Trials) == 1 {
			high, step, load.Rate = r.Sent.Rate, r.Sent.Rate*resolution, r.Sent.Rate
			t.Limit = "sender"
			if ceiling.Rate > 0 && r.Sent.Rate >= ceiling.Rate*keptUp {
				t.Limit = "rate"
			}
		}
		switch {
		case r.Received.Lost == 0:
			low, t.Rate = load.Rate, max(t.Rate, r.Sent.Rate)
		case r.Received.Lost <= r.Received.Overrun:
			high, t.Limit = load.Rate, "sink"
		default:
			high, t.Limit = load.Rate, "device"
		}
		if high-low <= step {
			return t, nil
		}
	}
}
