package outage

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// pollInterval keeps the questions, each a process, from slowing what they watch.
const pollInterval = 200 * time.Millisecond

// await waits until a node tunnels both addresses as wanted, and returns the first decision.
func await(node *overlay.Node, addrs [2]string, what string, wanted func(lab.Decision) bool) (lab.Decision, error) {
	var found []lab.Decision
	var failure error
	err := lab.Await(fmt.Sprintf("%s to tunnel %s to %s", node.Name, strings.Join(addrs[:], " and "), what), func() bool {
		time.Sleep(pollInterval)
		found, failure = node.Cairn.Lookup(addrs[:]...)
		return failure != nil || !slices.ContainsFunc(found, func(d lab.Decision) bool { return d.Action != "tunnel" || !wanted(d) })
	})
	if err := errors.Join(err, failure); err != nil {
		return lab.Decision{}, fmt.Errorf("%w; it has %+v", err, found)
	}
	return found[0], nil
}

// only accepts a single far end with the given address.
func only(addr string) func(lab.Decision) bool {
	return func(d lab.Decision) bool { return slices.Equal(d.Via, []string{addr}) }
}
