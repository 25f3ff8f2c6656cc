package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"syscall"
)

// Client talks to a daemon over its Unix socket.
type Client struct {
	socket string
	http   http.Client
}

// NewClient returns a client; it connects when first used.
func NewClient(socket string) *Client {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}
	return &Client{socket, http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
}

// Summary returns the daemon's state on one page.
func (c *Client) Summary(ctx context.Context) (Summary, error) {
	return call[Summary](ctx, c, http.MethodGet, "/v1/summary", nil)
}

// Drops returns the count for every drop reason.
func (c *Client) Drops(ctx context.Context) ([]Drop, error) {
	return call[[]Drop](ctx, c, http.MethodGet, "/v1/drops", nil)
}

// MaxLookups addresses can be looked up in one request.
const MaxLookups = 10_000

// Lookup asks what happens to packets for each of any number of addresses.
func (c *Client) Lookup(ctx context.Context, addrs []netip.Addr) (all []Lookup, _ error) {
	for part := range slices.Chunk(addrs, MaxLookups) {
		answers, err := post[[]Lookup](ctx, c, "/v1/lookup", part)
		if err != nil {
			return nil, err
		}
		all = append(all, answers...)
	}
	return all, nil
}

func post[Answer, Request any](ctx context.Context, c *Client, path string, request Request) (answer Answer, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	return call[Answer](ctx, c, http.MethodPost, path, bytes.NewReader(body))
}

func call[Answer any](ctx context.Context, c *Client, method, path string, body io.Reader) (answer Answer, err error) {
	response, err := c.open(ctx, method, path, body)
	if err != nil {
		return answer, err
	}
	defer response.Close()
	if err := json.NewDecoder(response).Decode(&answer); err != nil {
		return answer, fmt.Errorf("read the daemon's answer: %w", err)
	}
	return answer, nil
}

// open returns the body of a successful answer.
func (c *Client) open(ctx context.Context, method, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://cairn"+path, body)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("no daemon answers at %q: start `cairn run`, or name its socket with --socket or CAIRN_SOCKET", c.socket)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("may not open %q: use sudo, or join the socket's group", c.socket)
	case err != nil:
		return nil, fmt.Errorf("ask the daemon at %q: %w", c.socket, errors.Unwrap(err))
	case response.StatusCode == http.StatusOK:
		return response.Body, nil
	}
	defer response.Body.Close()
	refusal := new(Error)
	if json.NewDecoder(response.Body).Decode(refusal) != nil || refusal.Message == "" {
		return nil, fmt.Errorf("the daemon answered %q; is it an older version?", response.Status)
	}
	return nil, refusal
}
