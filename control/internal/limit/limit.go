// Package limit bounds what callers of the API can take of the daemon, and
// counts each refusal. docs/api.md lists the limits.
package limit

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
)

// Kind is a limit, or several that have one cure.
type Kind uint8

// The kinds. Those before Header pass when other callers have finished.
const (
	Connections Kind = iota
	Lists
	Loads
	Scrapes
	Taps
	Header
	Body
	Stall
	Lookups
	Line
	Entries
	Kinds
)

var names = [Kinds]string{"connections", "lists", "loads", "scrapes", "taps", "header", "body", "stall", "lookups", "line", "entries"}

func (k Kind) String() string { return names[k] }

// Refusal is the error of a request that has passed a limit.
type Refusal struct {
	Kind    Kind
	message string
}

// Refuse returns a *Refusal. The message names the limit and the cure.
func Refuse(kind Kind, format string, values ...any) error {
	return &Refusal{kind, fmt.Sprintf(format, values...)}
}

func (r *Refusal) Error() string { return r.message }

// Passing reports whether the same request may succeed later.
func (r *Refusal) Passing() bool { return r.Kind < Header }

// Counter counts the refusals of any number of servers.
type Counter struct{ refused [Kinds]atomic.Uint64 }

// Counts returns the refusals so far.
func (c *Counter) Counts() (counts [Kinds]uint64) {
	for kind := range counts {
		counts[kind] = c.refused[kind].Load()
	}
	return counts
}

// Note counts a request's error if it is a refusal, and returns that.
func Note(ctx context.Context, err error) *Refusal {
	refusal, _ := errors.AsType[*Refusal](err)
	if c := connOf(ctx); refusal != nil && c != nil {
		c.count(refusal.Kind)
	}
	return refusal
}
