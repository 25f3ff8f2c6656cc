package api

import (
	"context"
	"iter"
	"net/netip"
	"time"
)

// Duplicate is an ILA identifier that several nodes have claimed for longer
// than a move takes, and not on purpose.
type Duplicate struct {
	Address   netip.Addr     `json:"address"`
	Since     time.Time      `json:"since"`
	Local     bool           `json:"local"`     // this node claims it too
	Locators  []netip.Prefix `json:"locators"`  // of the other nodes
	Neighbors []netip.Addr   `json:"neighbors"` // from which each locator was heard
}

// Duplicates yields the duplicate identifiers, in order.
func (c *Client) Duplicates(ctx context.Context, f ListFilter) iter.Seq2[Duplicate, error] {
	return list[Duplicate](ctx, c, "/v1/duplicates"+f.query())
}
