package api

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
)

// Enrollment asks for a new Client.
type Enrollment struct {
	ID       string   `json:"id"`
	Prefixes []string `json:"prefixes"`
}

// Enrolled is all that a new Client needs to join.
type Enrolled struct {
	ID            string         `json:"id"`
	Secret        string         `json:"secret"`
	Prefixes      []netip.Prefix `json:"prefixes"`
	Servers       []netip.Addr   `json:"servers"` // this Server's locators
	Encapsulation string         `json:"encapsulation"`
	Redirect      string         `json:"redirect"`
}

// DirectoryEntry is an enrolled Client, without its secret.
type DirectoryEntry struct {
	ID       string         `json:"id"`
	Prefixes []netip.Prefix `json:"prefixes"`
	Inactive string         `json:"inactive,omitempty"` // why the configuration cannot hold it
}

// DirectoryOptions say how to load a directory.
type DirectoryOptions struct {
	Name    string // for errors
	Replace bool   // revoke the Clients that the file lacks
	DryRun  bool
}

// DirectoryLoaded is what came of loading a directory.
type DirectoryLoaded struct {
	Change
	DryRun         bool     `json:"dry_run"`
	Kept           int      `json:"kept"` // enrolled here, and not in the file
	Repeats        int      `json:"repeats"`
	IgnoredColumns []string `json:"ignored_columns,omitempty"`
}

// Enroll adds a Client to a Server's directory, with a new secret.
func (c *Client) Enroll(ctx context.Context, e Enrollment) (Enrolled, error) {
	return post[Enrolled](ctx, c, "/v1/directory", e)
}

// Revoke removes a Client from the directory, and returns once it is cut off.
func (c *Client) Revoke(ctx context.Context, id string) (Change, error) {
	return call[Change](ctx, c, http.MethodDelete, "/v1/directory?"+url.Values{"id": {id}}.Encode(), nil)
}

// Directory lists the enrolled Clients by ID.
func (c *Client) Directory(ctx context.Context) ([]DirectoryEntry, error) {
	return call[[]DirectoryEntry](ctx, c, http.MethodGet, "/v1/directory", nil)
}

// ExportDirectory returns the whole directory, secrets included, as CSV.
func (c *Client) ExportDirectory(ctx context.Context) ([]byte, error) {
	response, err := c.open(ctx, http.MethodGet, "/v1/directory/export", nil)
	if err != nil {
		return nil, err
	}
	defer response.Close()
	text, err := io.ReadAll(response)
	if err != nil {
		return nil, fmt.Errorf("read the daemon's answer: %w", err)
	}
	return text, nil
}

// LoadDirectory stores all the Clients of a file, or none.
func (c *Client) LoadDirectory(ctx context.Context, file io.Reader, o DirectoryOptions) (DirectoryLoaded, error) {
	query := url.Values{"name": {o.Name}, "replace": {strconv.FormatBool(o.Replace)}, "dry_run": {strconv.FormatBool(o.DryRun)}}
	return call[DirectoryLoaded](ctx, c, http.MethodPost, "/v1/directory/load?"+query.Encode(), file)
}
