package fib

import (
	"slices"

	"cairn/lpm"
)

// Writer builds the next generation of Tables where no worker reads. One
// goroutine owns it.
type Writer struct {
	Routes Routes
	Exact  *lpm.Exact
	// Mappings and Users are APT's, and exist from SetAPT on.
	Mappings, Users Routes

	swap *lpm.Swap[Tables]
	// Actions exist twice: the workers read one copy while the other is
	// changed, and the changes are repeated after the two trade places.
	actions     []Action
	changed     []uint32
	free        map[int][]uint32 // starts of unused runs, by length
	ports       *[MaxPorts]Port
	tenants     *Tenants
	ila         *ILA
	apt         *APT
	eaf         *Core
	resolutions uint64
}

// NewWriter returns a writer that has published empty tables.
func NewWriter() *Writer {
	w := &Writer{
		Routes: NewRoutes(), Exact: lpm.NewExact(),
		actions: make([]Action, 1), free: map[int][]uint32{}, ports: new([MaxPorts]Port),
	}
	w.swap = lpm.NewSwap(w.commit(make([]Action, 1)))
	w.reclaim()
	return w
}

// Swap returns what workers read the tables through.
func (w *Writer) Swap() *lpm.Swap[Tables] { return w.swap }

// Allocate returns the first index of n unused actions in a row.
func (w *Writer) Allocate(n int) uint32 {
	if runs := w.free[n]; len(runs) > 0 {
		w.free[n] = runs[:len(runs)-1]
		return runs[len(runs)-1]
	}
	first := len(w.actions)
	w.actions = append(w.actions, make([]Action, n)...)
	for i := range n {
		w.changed = append(w.changed, uint32(first+i))
	}
	return uint32(first)
}

// Free returns a run from Allocate. It can be used again at once, since
// workers see actions and the tables that lead to them change together.
func (w *Writer) Free(first uint32, n int) { w.free[n] = append(w.free[n], first) }

// Allocated returns the number of actions in use.
func (w *Writer) Allocated() int {
	used := len(w.actions) - 1 // the first is what a failed lookup gives
	for n, runs := range w.free {
		used -= n * len(runs)
	}
	return used
}

// Action returns an action as it will be published.
func (w *Writer) Action(index uint32) Action { return w.actions[index] }

// Set replaces an action.
func (w *Writer) Set(index uint32, a Action) {
	if w.actions[index] != a {
		w.actions[index] = a
		w.changed = append(w.changed, index)
	}
}

// SetPorts replaces the ports' addresses, and reports whether any differs.
func (w *Writer) SetPorts(ports [MaxPorts]Port) bool {
	changed := ports != *w.ports
	if changed {
		w.ports = &ports
	}
	return changed
}

// NoteResolution makes workers retry the packets that they hold.
func (w *Writer) NoteResolution() { w.resolutions++ }

// Publish shows every change since the last call to the workers, all at once,
// and returns when none of them uses the tables from before.
func (w *Writer) Publish() {
	old := w.swap.Load()
	published := old.Actions
	if len(w.changed) > 0 {
		published = w.actions
	}
	next := w.commit(published)
	if len(w.changed) == 0 && next.IPv4 == old.IPv4 && next.IPv6 == old.IPv6 && next.Exact == old.Exact &&
		next.Ports == old.Ports && next.ILA == old.ILA && next.APT == old.APT && next.EAF == old.EAF && next.Tenants == old.Tenants && next.Resolutions == old.Resolutions {
		return
	}
	w.swap.Publish(next)
	w.reclaim()
	w.tradeActions(old.Actions)
}

// PublishActions is Publish for the actions alone. None may have been freed that
// the published tables lead to.
func (w *Writer) PublishActions() {
	if len(w.changed) == 0 {
		return
	}
	old := w.swap.Load()
	next := *old
	next.Actions, next.Resolutions = w.actions, w.resolutions
	w.swap.Publish(&next)
	w.tradeActions(old.Actions)
}

// tradeActions goes on in the copy that the workers have left.
func (w *Writer) tradeActions(left []Action) {
	if len(w.changed) == 0 {
		return
	}
	published := w.actions
	w.actions = slices.Grow(left, len(published)-len(left))[:len(published)]
	for _, index := range w.changed {
		w.actions[index] = published[index]
	}
	w.changed = w.changed[:0]
}

func (w *Writer) commit(actions []Action) *Tables {
	return &Tables{
		IPv4: w.Routes.v4.Commit(), IPv6: w.Routes.v6.Commit(), Exact: w.Exact.Commit(),
		Actions: actions, Ports: w.ports, ILA: w.ila, APT: w.commitAPT(), EAF: w.eaf, Tenants: w.tenants, Resolutions: w.resolutions,
	}
}

func (w *Writer) reclaim() {
	w.Routes.reclaim()
	w.Exact.Reclaim()
	if w.apt != nil {
		w.Mappings.reclaim()
		w.Users.reclaim()
	}
}

// Close frees the tables. No worker may be running.
func (w *Writer) Close() {
	w.Routes.Close()
	w.Exact.Close()
	if w.apt != nil {
		w.Mappings.Close()
		w.Users.Close()
	}
}
