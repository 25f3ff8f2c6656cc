package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"cairn/internal/api"
	"cairn/internal/lab/labtest"
)

// a ── router ── b. Package limit tests the limits on time.
func TestFaultAPIPastItsLimits(t *testing.T) {
	t.Parallel()
	const port = "127.0.0.1:9806"
	n := newLine(t)
	c := n.router.StartCairn(binary, "api.metrics = '"+port+"'\n"+lineConfig+storedDomain)
	flow := n.a.Flow(n.b, ipv4.addr(2, 2))
	flow.Await()
	equal(t, "the load", tryCLI(t, c.Cairn, identifierLines(10_000, "2001:db8:a:2::"), "mapping", "load", "-").code, 0)
	c.WatchLeaks()

	var open []net.Conn
	send := func(address, text string) (conn net.Conn) {
		n.router.Do(func() (err error) {
			conn, err = net.Dial(map[string]string{port: "tcp", c.Socket: "unix"}[address], address)
			return err
		})
		open = append(open, conn)
		go fmt.Fprint(conn, text)
		return conn
	}
	hangUp := func() {
		for _, conn := range open {
			conn.Close()
		}
		open = nil
	}
	defer hangUp()
	request := func(route, body string) string {
		return fmt.Sprintf("%s HTTP/1.1\r\nHost: cairn\r\nContent-Length: %d\r\n\r\n%s", route, len(body), body)
	}
	read := func(conn net.Conn) *http.Response {
		t.Helper()
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		must(t, err)
		return response
	}
	expect := func(conn net.Conn, status int) *http.Response {
		t.Helper()
		response := read(conn)
		equal(t, "the status", response.StatusCode, status)
		return response
	}
	awaitCount := func(limit string, want float64) {
		t.Helper()
		labtest.Eventually(t, "refusals for "+limit, func() bool { return c.Metric(`cairn_api_refusals_total{limit="`+limit+`"}`) >= want })
	}
	refused := func(limit, address, text string, status int, words string) {
		t.Helper()
		body, _ := io.ReadAll(expect(send(address, text), status).Body)
		mustMention(t, "the refusal for "+limit, string(body), words)
		hangUp()
		awaitCount(limit, 1)
	}

	for i, address := range []string{c.Socket, port} {
		refused("header", address, request("GET /healthz?"+strings.Repeat("a", 100_000), ""), http.StatusRequestHeaderFieldsTooLarge, "Too Large")
		awaitCount("header", float64(i+1))
	}
	refused("body", c.Socket, request("POST /v1/routes", strings.Repeat(" ", 2<<20)), http.StatusBadRequest, "1 MiB")
	refused("lookups", c.Socket, request("POST /v1/lookup", `["::"`+strings.Repeat(`,"::"`, api.MaxLookups)+"]"), http.StatusBadRequest, "10000")
	refused("line", c.Socket, request("POST /v1/routes/load", strings.Repeat("1", 2<<20)), http.StatusBadRequest, "64 KiB")
	equal(t, "answers to the command", len(c.Lookup(slices.Repeat([]string{"::1"}, api.MaxLookups+1)...)), api.MaxLookups+1)

	for range 32 {
		expect(send(c.Socket, request("GET /v1/mappings", "")), http.StatusOK)
	}
	refused("lists", c.Socket, request("GET /v1/routes", ""), http.StatusServiceUnavailable, "32 lists")
	expect(send(c.Socket, request("POST /v1/trace", `{"port": 1}`)), http.StatusOK)
	refused("taps", c.Socket, request("POST /v1/capture", ""), http.StatusServiceUnavailable, "another trace")

	// Callers that vanish before the end of their files leave nothing behind.
	for range 17 {
		send(c.Socket, strings.TrimSuffix(request("POST /v1/routes/load", "198.18.7.0/24 blackhole\n#"), "#"))
	}
	awaitCount("loads", 1)
	c.CLI("route", "add", ipv4.subnet(9), ipv4.addr(2, 2))
	hangUp()
	labtest.Eventually(t, "a load to have its turn", func() bool { return tryCLI(t, c.Cairn, "198.18.8.0/24 blackhole", "route", "load", "-").code == 0 })

	// A crowd at one listener leaves the other free.
	for crowded, other := range map[string]string{port: c.Socket, c.Socket: port} {
		response := &http.Response{StatusCode: http.StatusOK}
		for response.StatusCode == http.StatusOK && len(open) <= 256 {
			response = read(send(crowded, request("GET /healthz", "")))
		}
		body, _ := io.ReadAll(response.Body)
		mustMention(t, "the last answer", string(body), "too many connections")
		expect(send(other, request("GET /healthz", "")), http.StatusOK)
		hangUp()
		labtest.Eventually(t, "the crowd to go", func() bool {
			m, err := c.Cairn.Metrics()
			return err == nil && m["cairn_process_open_fds"] < 100
		})
	}
	awaitCount("connections", 2)
	equal(t, "the route of the loads that vanished", c.Lookup("198.18.7.1")[0].Prefix, "")
	flow.ExpectWhole()
}
