package rib

import (
	"math"
	"slices"

	"cairn/internal/fib"
)

const maxMembers = 256 // of a group

// member is an action with its relative share of a group's flows.
type member struct {
	fib.Action
	share float64
}

// working keeps the members that can send now, or failing that, soon.
func working(members []member) []member {
	health := func(m member) int {
		switch {
		case m.Kind == fib.Reject:
			return 0
		case m.Flags&fib.Unresolved != 0:
			return 1
		}
		return 2
	}
	best := 0
	for _, m := range members {
		best = max(best, health(m))
	}
	return slices.DeleteFunc(members, func(m member) bool { return health(m) < best })
}

// spread repeats the members to make the smallest group that has their shares
// exactly. If none fits it comes close, and leaves no member out.
func spread(members []member) (actions []fib.Action) {
	members = members[:min(len(members), maxMembers)]
	var total float64
	for _, m := range members {
		total += m.share
	}
	size := len(members)
	uneven := func(m member) bool {
		copies := m.share / total * float64(size)
		return math.Abs(copies-math.Round(copies)) > copies*1e-9
	}
	for size <= maxMembers && slices.ContainsFunc(members, uneven) {
		size++
	}
	for _, m := range members {
		copies := int(math.Round(m.share / total * float64(size)))
		if size > maxMembers {
			copies = 1 + int(m.share/total*float64(maxMembers-len(members)))
		}
		for range copies {
			actions = append(actions, m.Action)
		}
	}
	return actions
}
