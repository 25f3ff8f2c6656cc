package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/netip"
	"net/url"
)

// ListFilter narrows a list. Its zero fields match everything.
type ListFilter struct {
	Prefix   netip.Prefix // this prefix and whatever lies within it
	Source   string
	Neighbor netip.Addr
}

func (f ListFilter) query() string {
	values := url.Values{}
	if f.Prefix.IsValid() {
		values.Set("prefix", f.Prefix.String())
	}
	if f.Source != "" {
		values.Set("source", f.Source)
	}
	if f.Neighbor.IsValid() {
		values.Set("neighbor", f.Neighbor.String())
	}
	return "?" + values.Encode()
}

// Interfaces returns the ports.
func (c *Client) Interfaces(ctx context.Context) ([]Interface, error) {
	return call[[]Interface](ctx, c, http.MethodGet, "/v1/interfaces", nil)
}

// Workers returns the forwarding threads.
func (c *Client) Workers(ctx context.Context) ([]Worker, error) {
	return call[[]Worker](ctx, c, http.MethodGet, "/v1/workers", nil)
}

// Routes yields the routes in the order of their prefixes.
func (c *Client) Routes(ctx context.Context, f ListFilter) iter.Seq2[Route, error] {
	return list[Route](ctx, c, "/v1/routes"+f.query())
}

// Mappings yields the end-user prefixes in order, then the ILA identifiers.
func (c *Client) Mappings(ctx context.Context, f ListFilter) iter.Seq2[Route, error] {
	return list[Route](ctx, c, "/v1/mappings"+f.query())
}

// Neighbors yields the hosts on the ports' links, then the tunnel neighbours.
func (c *Client) Neighbors(ctx context.Context, f ListFilter) iter.Seq2[Neighbor, error] {
	return list[Neighbor](ctx, c, "/v1/neighbors"+f.query())
}

// Sessions yields the BGP sessions.
func (c *Client) Sessions(ctx context.Context, f ListFilter) iter.Seq2[Session, error] {
	return list[Session](ctx, c, "/v1/bgp"+f.query())
}

// Clients yields a Server's Clients, or a Client's Servers and correspondents.
func (c *Client) Clients(ctx context.Context, f ListFilter) iter.Seq2[OverlayClient, error] {
	return list[OverlayClient](ctx, c, "/v1/clients"+f.query())
}

// list yields the items of a JSON array as they arrive. An error comes last.
func list[Item any](ctx context.Context, c *Client, path string) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		var none Item
		body, err := c.open(ctx, http.MethodGet, path, nil)
		if err != nil {
			yield(none, err)
			return
		}
		defer body.Close()
		if err := decodeArray(body, func(item Item) bool { return yield(item, nil) }); err != nil {
			yield(none, fmt.Errorf("the list broke off and is incomplete (%w); if the daemon is still running, ask again", err))
		}
	}
}

func decodeArray[Item any](r io.Reader, yield func(Item) bool) error {
	decoder := json.NewDecoder(r)
	expect := func(want json.Delim) error {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		}
		if err == nil && token != want {
			return fmt.Errorf("%v in place of %v", token, want)
		}
		return err
	}
	if err := expect('['); err != nil {
		return err
	}
	for decoder.More() {
		var item Item
		if err := decoder.Decode(&item); err != nil {
			return err
		}
		if !yield(item) {
			return nil
		}
	}
	return expect(']')
}
