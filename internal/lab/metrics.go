package lab

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
)

// Metrics are the samples of one scrape, by series: `name` or `name{label="value"}`.
type Metrics map[string]float64

// Of returns the series of one name that has labels.
func (m Metrics) Of(name string) Metrics {
	of := Metrics{}
	for series, value := range m {
		if strings.HasPrefix(series, name+"{") {
			of[series] = value
		}
	}
	return of
}

// Metrics scrapes the daemon over its socket.
func (c *Cairn) Metrics() (Metrics, error) {
	client := http.Client{Timeout: Patience, Transport: &http.Transport{
		DisableKeepAlives:  true,
		DisableCompression: true, // it would cost the daemon a megabyte of heap
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", c.Socket)
		},
	}}
	response, err := client.Get("http://cairn/metrics")
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("scrape %s: %s: %s", c.name, response.Status, text)
	}
	m := Metrics{}
	for line := range strings.Lines(string(text)) {
		if at := strings.LastIndexByte(line, ' '); at > 0 && line[0] != '#' {
			if m[line[:at]], err = strconv.ParseFloat(strings.TrimSpace(line[at:]), 64); err != nil {
				return nil, err
			}
		}
	}
	return m, nil
}
