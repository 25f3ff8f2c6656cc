package main

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"cairn/internal/api"
)

func TestFilterWords(t *testing.T) {
	parse := func(words string) (api.Filter, error) {
		cmd, request := new(cobra.Command), new(api.Tap)
		addTapFlags(cmd, request, 0)
		err := finishTap(cmd, request, []string{words})
		return request.Filter, err
	}
	prefix := netip.MustParsePrefix
	for words, want := range map[string]api.Filter{
		"":                             {},
		"2001:db8::1 icmp6":            {Host: prefix("2001:db8::1/128"), Protocol: 58},
		"UDP and port 53":              {Protocol: 17, Port: 53},
		"src net 192.0.2.0/24 proto 4": {Src: prefix("192.0.2.0/24"), Protocol: 4},
		"dst 192.0.2.1":                {Dst: prefix("192.0.2.1/32")},
	} {
		if got, err := parse(words); err != nil || got != want {
			t.Errorf("%q gives %+v, %v", words, got, err)
		}
	}
	for words, want := range map[string]string{
		"tcp or udp": `no word "or"`, "53": `no word "53"`, "src host": "add its value", "port 65536": "not a port",
		"dst port 53": "either end", "192.0.2.1 192.0.2.2": "use src and dst", "host 192.0.2.01": "leading zero", "proto 0": "not a protocol",
	} {
		if _, err := parse(words); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", words, err, want)
		}
	}
}
