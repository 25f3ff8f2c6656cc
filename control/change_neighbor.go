package control

import (
	"errors"
	"slices"

	"cairn/control/internal/kernel"
)

const (
	// interimRows take some tens of milliseconds to apply.
	interimRows      = 1 << 15
	maxInterimEvents = 1024
)

// interim follows the kernel's neighbours while a large batch goes into the
// RIB, so that a gateway's new MAC address need not wait for its end.
type interim struct {
	*daemon
	events <-chan kernel.Event
	taken  []kernel.Event
}

func (i *interim) serve() error {
	var learned error
	err := i.rib.Interim(func() {
		if len(i.taken) == maxInterimEvents {
			return
		}
		select {
		case event := <-i.events:
			if i.taken = append(i.taken, event); event.Links != nil {
				i.events = nil // later neighbours may be on a link that the RIB does not know
				return
			}
			learned = i.applyKernel(kernel.Event{Neighbors: slices.DeleteFunc(slices.Clone(event.Neighbors), func(n kernel.Neighbor) bool {
				return n.State != kernel.Valid && n.State != kernel.Stale
			})})
		default:
		}
	})
	i.wakeForResolutions()
	return errors.Join(learned, err)
}

// finish applies the events in full, once the batch is done.
func (i *interim) finish() (err error) {
	for _, event := range i.taken {
		err = errors.Join(err, i.applyKernel(event))
	}
	return err
}
