package main

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"cairn/internal/api"
)

func parseFilter(words string) (api.Filter, error) {
	cmd, request := new(cobra.Command), new(api.Tap)
	addTapFlags(cmd, request, 0)
	err := finishTap(cmd, request, []string{words})
	return request.Filter, err
}

func TestFilterWords(t *testing.T) {
	prefix := netip.MustParsePrefix
	for words, want := range map[string]api.Filter{
		"":                             {},
		"2001:db8::1 icmp6":            {Host: prefix("2001:db8::1/128"), Protocol: 58},
		"UDP and port 53":              {Protocol: 17, Port: 53},
		"src net 192.0.2.0/24 proto 4": {Src: prefix("192.0.2.0/24"), Protocol: 4},
		"dst 192.0.2.1":                {Dst: prefix("192.0.2.1/32")},
	} {
		if got, err := parseFilter(words); err != nil || got != want {
			t.Errorf("%q gives %+v, %v", words, got, err)
		}
	}
	for words, want := range map[string]string{
		"tcp or udp": `no word "or"`, "53": `no word "53"`, "src host": "add its value", "port 65536": "not a port",
		"dst port 53": "either end", "192.0.2.1 192.0.2.2": "use src and dst", "host 192.0.2.01": "leading zero", "proto 0": "not a protocol",
	} {
		if _, err := parseFilter(words); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", words, err, want)
		}
	}
}

// A filter that is accepted reaches the daemon as it was read.
func FuzzFilterWords(f *testing.F) {
	for _, words := range []string{"src net 192.0.2.0/24 and dst host 2001:db8::1", "UDP port 53", "proto 4 192.0.2.1", "dst port"} {
		f.Add(words)
	}
	f.Fuzz(func(t *testing.T, words string) {
		sent, err := parseFilter(words)
		if err != nil {
			return
		}
		var received api.Filter
		body, err := json.Marshal(sent)
		if err != nil || json.Unmarshal(body, &received) != nil || received != sent {
			t.Errorf("%+v is sent as %s and received as %+v (%v)", sent, body, received, err)
		}
		if strings.TrimSpace(strings.ReplaceAll(strings.ToLower(words), "and", "")) != "" && sent == (api.Filter{}) {
			t.Errorf("%q matches everything", words)
		}
	})
}
