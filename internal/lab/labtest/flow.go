package labtest

import (
	"testing"
	"time"

	"cairn/internal/lab"
)

// A Flow is a lab.Flow whose methods fail the test.
type Flow struct {
	*lab.Flow
	t    testing.TB
	name string
}

// Flow sends numbered datagrams to addr, which the host to holds, until it is
// stopped or the test ends. It takes at most one set of options.
func (h *Host) Flow(to *Host, addr string, options ...lab.FlowOptions) *Flow {
	h.t.Helper()
	flow, err := h.Host.Flow(to.Host, addr, append(options, lab.FlowOptions{})[0])
	check(h.t, err)
	h.t.Cleanup(func() { flow.Stop(0) })
	return &Flow{flow, h.t, "the flow from " + h.Name() + " to " + addr}
}

// Await waits until a few new datagrams in a row have arrived, from every port.
func (f *Flow) Await() {
	f.t.Helper()
	if _, err := f.AwaitRun(max(5, f.Ports)); err != nil {
		f.t.Fatalf("%s: %v; %+v", f.name, err, f.Tally())
	}
}

// Stop ends a flow that may have lost datagrams, but must have damaged none.
func (f *Flow) Stop() lab.Tally {
	f.t.Helper()
	tally := f.Flow.Stop(200 * time.Millisecond)
	if tally.Damaged > 0 {
		f.t.Errorf("%s: %+v", f.name, tally)
	}
	return tally
}

// ExpectWhole ends the flow, each of whose datagrams must arrive intact and once.
func (f *Flow) ExpectWhole() {
	f.t.Helper()
	f.Await()
	if tally := f.Flow.Stop(lab.Patience); tally != (lab.Tally{Sent: tally.Sent}) {
		f.t.Errorf("%s: %+v", f.name, tally)
	}
}
