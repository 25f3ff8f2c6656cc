package e2e

import (
	"context"
	"encoding/json"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// askHTTP makes a request from inside a host, at a socket's path or a TCP
// address. The status is zero if nothing listens.
func askHTTP(t *testing.T, h *labtest.Host, address, method, path string) (status int, body string) {
	t.Helper()
	network := "tcp"
	if strings.HasPrefix(address, "/") {
		network = "unix"
	}
	dial := func(context.Context, string, string) (conn net.Conn, err error) {
		err = h.Host.Do(func() error { conn, err = net.Dial(network, address); return err })
		return conn, err
	}
	client := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}, Timeout: lab.Patience}
	request, err := http.NewRequest(method, "http://cairn"+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	response, err := client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(text)
}

// a ── router ── b
func TestMetricsAndHealth(t *testing.T) {
	t.Parallel()
	const first, second = "127.0.0.1:9806", "127.0.0.1:9807"
	n := newLine(t)
	cairn := n.start("")
	expect := func(address, method, path string, want int, mentions ...string) {
		t.Helper()
		status, body := askHTTP(t, n.router, address, method, path)
		equal(t, method+" "+address+path, status, want)
		mustMention(t, "the answer", body, mentions...)
	}
	expect(first, "GET", "/metrics", 0)
	expect(cairn.Socket, "GET", "/v1/nothing", http.StatusNotFound, `{"error":`, "/v1/nothing")
	expect(cairn.Socket, "GET", "/v1/reload", http.StatusMethodNotAllowed, `{"error":`, "POST")

	n.a.Expect(lab.Ping{To: ipv4.addr(2, 2), TTL: 1}, lab.TimeExceeded, ipv4.addr(1, 1))
	cairn.AwaitDrops("ttl-expired", 1)
	mustReload(t, n.router, "api.metrics = '"+first+"'\n"+lineConfig, "api.metrics")
	for _, address := range []string{first, cairn.Socket} {
		expect(address, "GET", "/metrics", http.StatusOK,
			"cairn_healthy 1", `cairn_dropped_packets_total{reason="ttl-expired"} 1`, `cairn_interface_up{interface="east"} 1`, `cairn_config_reloads_total{result="success"} 1`)
		expect(address, "GET", "/healthz", http.StatusOK)
		expect(address, "GET", "/readyz", http.StatusOK)
	}
	expect(first, "POST", "/v1/reload", http.StatusNotFound)

	// The speaker fails after the address has moved, so the move is undone.
	moved := "api.metrics = '" + second + "'\n" + lineConfig
	mustFail(t, reloadWith(t, n.router, moved+peeringBGP+"listen = ['198.18.2.2']"), "bgp.listen")
	expect(first, "GET", "/metrics", http.StatusOK, "cairn_config_last_reload_successful 0")
	expect(second, "GET", "/metrics", 0)
	mustReload(t, n.router, moved)
	expect(first, "GET", "/metrics", 0)

	n.router.Run("ip", "link", "set", "west", "down")
	n.router.Run("ip", "link", "set", "east", "down")
	labtest.Eventually(t, "the daemon to be unready", func() bool {
		status, _ := askHTTP(t, n.router, second, "GET", "/readyz")
		return status == http.StatusServiceUnavailable
	})
	expect(second, "GET", "/healthz", http.StatusOK)
}

func TestSocketIsForOwnerAndGroup(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	mustFail(t, n.runToEnd(t, "api.group = 'no-such-group'\n"+lineConfig), "api.group", "no-such-group")
	info, err := os.Stat(n.router.StartCairn(binary, "api.group = '4242'\n"+lineConfig).Socket)
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "the socket's mode", info.Mode(), fs.ModeSocket|0o660)
	equal(t, "the socket's group", info.Sys().(*syscall.Stat_t).Gid, 4242)
}

func TestServiceManagerIsTold(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	manager, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: n.router.File("notify")})
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()
	// await passes over the watchdog's messages, unless it awaits one.
	await := func(pattern string) {
		t.Helper()
		_ = manager.SetReadDeadline(time.Now().Add(lab.Patience))
		for buffer := make([]byte, 256); ; {
			size, err := manager.Read(buffer)
			if message := string(buffer[:max(size, 0)]); regexp.MustCompile("^" + pattern + "$").MatchString(message) {
				return
			} else if message != "WATCHDOG=1" {
				t.Fatalf("got %q (%v), want %q", message, err, pattern)
			}
		}
	}
	cmd := n.router.Command(binary, "run", "-c", writeConfig(t, n.router, lineConfig))
	cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+n.router.File("notify"), "WATCHDOG_USEC=2000000", "WATCHDOG_PID=")
	start(t, cmd)
	await("READY=1")
	n.a.Expect(lab.Ping{To: ipv4.addr(2, 2)}, lab.Echoed, ipv4.addr(2, 2))
	await("WATCHDOG=1")
	for _, config := range []string{lineConfig, "not TOML"} {
		writeConfig(t, n.router, config)
		_ = cmd.Process.Signal(syscall.SIGHUP) // await notices if it has gone
		await(`RELOADING=1\nMONOTONIC_USEC=\d+\n?`)
		await("READY=1")
	}
	_ = cmd.Process.Signal(syscall.SIGTERM)
	await("STOPPING=1")
	equal(t, "the exit code", wait(t, cmd), 0)
}

func TestLogIsJSONAndPasswordsShowNowhere(t *testing.T) {
	t.Parallel()
	p := newPeering(t)
	base := "log = {format = 'json', level = 'debug'}\n" + peeringPorts + overlayOf(ipv4.subnet(64)) + peeringBGP + transitSession + serverSession
	cairn := p.router.StartCairn(binary, base+"password = '"+peeringPassword+"'")
	cairn.AwaitAction(ipv4.addr(65, 1), "forward")

	var said []string
	for line, code := range map[string]int{
		"password = 'SECRET-2'": 0, "password = SECRET": 1, "password = 'SECRET": 1, "pasword = 'SECRET'": 1,
		"password = ['SECRET']": 1, "password = 'SECRETSECRETSECRETSECRET'": 1, "password = 'SECRET'\npassword = 'SECRET'": 1,
	} {
		r := reloadWith(t, p.router, base+strings.ReplaceAll(line, "SECRET", peeringPassword))
		equal(t, "the exit code for "+line, r.code, code)
		said = append(said, r.stdout, r.stderr)
	}
	_, metrics := askHTTP(t, p.router, cairn.Socket, "GET", "/metrics")
	mustMention(t, "the metrics", metrics,
		`cairn_bgp_session_up{asn="64502",kind="transit",neighbor="198.18.3.2"} 1`, `cairn_bgp_session_up{asn="64503",kind="server",neighbor="198.18.3.3"} 0`)
	said = append(said, metrics, cairn.CLI("show", "bgp"), cairn.CLI("show", "bgp", "--json"), cairn.CLI("show", "summary", "--json"))

	rival := run(t, p.router.Command(binary, "run", "-c", writeConfig(t, p.router, base)))
	equal(t, "a second daemon's exit code", rival.code, 1)
	cairn.Stop()
	log := cairn.Log() + rival.stderr
	mustMention(t, "the log", log, `"logger":"bgp"`, "session up", "bgp.neighbor.password", "another daemon")
	for line := range strings.Lines(log) {
		var entry struct{ Level, TS, Msg string }
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Level == "" || entry.TS == "" || entry.Msg == "" {
			t.Errorf("not a JSON entry (%v): %s", err, line)
		}
	}
	for _, text := range append(said, log) {
		if strings.Contains(text, peeringPassword) {
			t.Errorf("the password shows in:\n%s", text)
		}
	}
}
