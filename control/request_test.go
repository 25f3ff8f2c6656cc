package control

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"cairn/internal/api"
)

func TestNothingInARequestIsIgnored(t *testing.T) {
	p := newPortless(t)
	const route, line = `{"prefix": "198.18.0.0/24", "via": ["blackhole"]}`, "198.18.0.0/24 blackhole\n"
	before := p.holdings()
	p.expect("POST /v1/routes", route+route, http.StatusBadRequest, "goes on after")
	p.expect("POST /v1/routes?dry_run=true", route, http.StatusBadRequest, "takes none")
	p.expect("POST /v1/routes/load?dry-run=true", line, http.StatusBadRequest, "dry_run")
	p.expect("POST /v1/routes/load?name=a;dry_run=true", line, http.StatusBadRequest, "join parameters")
	p.expect("POST /v1/routes/load?dry_run=false&dry_run=true", line, http.StatusBadRequest, "give it once")
	p.expect("POST /v1/directory/load?dryrun", "a SSSSSSSSSSSSSSSS 203.0.113.16/28\n", http.StatusBadRequest, "dry_run")
	p.expect("DELETE /v1/routes?prefix=198.18.0.0/24&prefix=198.18.1.0/24", "", http.StatusBadRequest, "give it once")
	if p.holdings() != before {
		t.Error("a refused request changed something")
	}
}

func TestCostlyRoutesAreServed(t *testing.T) {
	mux := newPortless(t).routes()
	for _, group := range costlyRoutes {
		for _, route := range group.routes {
			method, path, _ := strings.Cut(route, " ")
			if _, found := mux.Handler(httptest.NewRequest(method, path, nil)); found != route {
				t.Errorf("the limit on %s misses %s", group.kind, route)
			}
		}
	}
}

// A request is done, or is the caller's fault and changes nothing.
func FuzzRequest(f *testing.F) {
	seeds := [][2]string{
		{"POST /v1/routes", `{"prefix": "198.18.0.0/24", "via": ["192.0.2.2", "fe80::1"], "interface": "wan0"}`},
		{"POST /v1/mappings", `{"prefix": "2001:db8:5::1", "via": ["2001:db8:a:2::/64"]}`},
		{"POST /v1/directory", `{"id": "a", "prefixes": ["203.0.113.16/28"]}`},
		{"POST /v1/lookup", `["198.18.0.1", "2001:db8:5::1"]`},
		{"POST /v1/apt/pins", `{"prefix": "198.51.100.0/24", "key": "AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="}`},
		{"POST /v1/trace", `{"dst": "198.51.100.0/24", "protocol": 6, "port": 80, "count": 5, "duration_ns": 1}`},
		{"POST /v1/capture", `{"host": "2001:db8::/32", "drops": true, "snaplen": 64, "duration_ns": 1}`},
		{"POST /v1/routes/load?via=192.0.2.2", "prefix,via\n198.18.0.0/24,\n"},
		{"POST /v1/mappings/load", "203.0.113.32/28 192.0.2.131\n"},
		{"POST /v1/directory/load?replace=true", "b SSSSSSSSSSSSSSSS 203.0.113.48/28\n"},
	}
	for i, seed := range seeds {
		f.Add(uint8(i), seed[1])
	}
	p := newPortless(f)
	f.Fuzz(func(t *testing.T, which uint8, body string) {
		route := seeds[int(which)%len(seeds)][0]
		ctx, hangUp := context.WithCancel(t.Context())
		defer hangUp()
		if route == "POST /v1/trace" || route == "POST /v1/capture" {
			hangUp() // or it might never end
		}
		tables := p.rib.Tables().Load()
		status, answer := p.ask(ctx, route, body)
		var refusal api.Error
		switch {
		case status == http.StatusOK:
		case status != http.StatusBadRequest || json.Unmarshal([]byte(answer), &refusal) != nil || refusal.Message == "":
			t.Errorf("%s: %d %.300s", route, status, answer)
		case p.rib.Tables().Load() != tables:
			t.Errorf("%s: refused with %s, yet the tables changed", route, answer)
		}
	})
}
