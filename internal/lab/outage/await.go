package outage

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// pollInterval keeps the questions, each a process, from slowing what they watch.
const pollInterval = 200 * time.Millisecond

// await waits until a node tunnels both addresses as wanted, and returns the way.
func await(node *overlay.Node, addrs [2]string, what string, wanted func(via []string) bool) ([]string, error) {
	var found []lab.Decision
	var failure error
	err := lab.Await(fmt.Sprintf("%s to tunnel %s to %s", node.Name, strings.Join(addrs[:], " and "), what), func() bool {
		time.Sleep(pollInterval)
		found, failure = node.Cairn.Lookup(addrs[:]...)
		return failure != nil || !slices.ContainsFunc(found, func(d lab.Decision) bool { return d.Action != "tunnel" || !wanted(d.Via) })
	})
	if err := errors.Join(err, failure); err != nil {
		return nil, fmt.Errorf("%w; it has %+v", err, found)
	}
	return found[0].Via, nil
}

// only accepts a single far end with the given address, whatever its port.
func only(addr string) func(via []string) bool {
	return func(via []string) bool {
		if len(via) != 1 {
			return false
		}
		host, _, err := net.SplitHostPort(via[0])
		return via[0] == addr || err == nil && host == addr
	}
}
