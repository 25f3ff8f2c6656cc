package api

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
)

// Table is a set of stored entries, and its name in a path.
type Table string

// The tables.
const (
	RouteTable   Table = "routes"
	MappingTable Table = "mappings"
)

// NewEntry is a route or a mapping to store.
type NewEntry struct {
	Prefix    string   `json:"prefix"` // or a SIR address
	Via       []string `json:"via"`    // gateways, Servers or locators; or blackhole, or unreachable
	Interface string   `json:"interface,omitempty"`
}

// Change counts what a request did to the stored entries, or would do.
type Change struct {
	Added     int    `json:"added"`
	Replaced  int    `json:"replaced"`
	Unchanged int    `json:"unchanged"`
	Deleted   int    `json:"deleted"`
	Warning   string `json:"warning,omitempty"` // why a stored entry carries no traffic
}

// LoadOptions say how to read a file.
type LoadOptions struct {
	Name      string // for errors
	Via       []string
	Interface string
	DryRun    bool
}

// Loaded is what a file held, and what came of it.
type Loaded struct {
	Change
	DryRun         bool     `json:"dry_run"`
	Format         string   `json:"format"` // text, csv or mrt
	IPv4           int      `json:"ipv4"`   // prefixes
	IPv6           int      `json:"ipv6"`
	Identifiers    int      `json:"identifiers"`
	Repeats        int      `json:"repeats"`
	Skipped        int      `json:"skipped"` // records of a dump with no unicast next hop
	IgnoredColumns []string `json:"ignored_columns,omitempty"`
	Sample         []string `json:"sample"` // the lowest few entries, as lines of text
}

// Add stores an entry, and returns once the workers have it.
func (c *Client) Add(ctx context.Context, table Table, entry NewEntry) (Change, error) {
	return post[Change](ctx, c, "/v1/"+string(table), entry)
}

// Delete removes the stored entry for a prefix or a SIR address.
func (c *Client) Delete(ctx context.Context, table Table, prefix string) (Change, error) {
	return call[Change](ctx, c, http.MethodDelete, "/v1/"+string(table)+"?"+url.Values{"prefix": {prefix}}.Encode(), nil)
}

// Load stores all the entries of a file, or none.
func (c *Client) Load(ctx context.Context, table Table, file io.Reader, o LoadOptions) (Loaded, error) {
	query := url.Values{"name": {o.Name}, "via": o.Via, "interface": {o.Interface}, "dry_run": {strconv.FormatBool(o.DryRun)}}
	return call[Loaded](ctx, c, http.MethodPost, "/v1/"+string(table)+"/load?"+query.Encode(), file)
}
