package metrics

import (
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"cairn/control/internal/exchange"
	"cairn/internal/aero"
	"cairn/internal/apt"
	"cairn/internal/lab/labtest"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

const root = "../../../"

// everything has a sample for each metric, and ports with awkward names.
func everything() *Snapshot {
	counters := stats.NewSet(3)
	counters[stats.RxPackets.Of(0)], counters[stats.TxBytes.Of(1)], counters[stats.RxBytes.Of(2)] = 1, 2, 3
	counters[stats.DropTTL.Counter()], counters[stats.Restored] = 4, 5
	return &Snapshot{
		Version: "v1", Answered: true, FailedReloads: 6, LinkUp: []bool{true, false, true}, Tables: rib.Counts{IPv6: 7},
		Status: stats.Status{
			Counters: counters, Workers: []stats.Worker{{CPU: 3, Stuck: true, Counters: counters}},
			Ports: []stats.Port{{Name: "wan0", KernelRxRingFull: 8}, {Name: `a"b\{c}`}, {Name: "bad\xff"}},
		},
		Overlay:    &Overlay{Role: "server", Counters: aero.Counters{Refused: [aero.Refusals]uint64{aero.Replay: 11}, Gauges: aero.Gauges{Clients: 12}}},
		Exchange:   &exchange.Counts{Pins: 21, Overlapping: 22, Refused: map[exchange.Refusal]uint64{exchange.WrongKey: 23}},
		APTMachine: &APTMachine{Role: "mapper", Counters: apt.Counters{Refused: [apt.Refusals]uint64{apt.Replayed: 24}}},
		Speaker:    &Speaker{Up: true, Restarts: 9, Unlogged: 31},
		Sessions:   []Session{{netip.MustParseAddr("192.0.2.2"), 64501, "transit", true, time.Unix(1, 0), 10, map[string]uint64{"crash": 32}}},
	}
}

func scrape(t *testing.T, s *Snapshot) string {
	t.Helper()
	var complaints strings.Builder
	response := httptest.NewRecorder()
	Handler(func() *Snapshot { return s }, log.New(&complaints, "", 0)).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	if response.Code != http.StatusOK || complaints.Len() > 0 {
		t.Fatalf("status %d: %s", response.Code, &complaints)
	}
	return response.Body.String()
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(root + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	tool := root + "build/tools/promtool"
	if _, err := os.Stat(tool); err != nil {
		tool = "promtool"
		labtest.Need(t, tool)
	}
	cmd := exec.Command(tool, args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func TestSamples(t *testing.T) {
	text := scrape(t, everything())
	for _, want := range []string{
		`cairn_interface_receive_packets_total{interface="wan0"} 1`,
		`cairn_interface_transmit_bytes_total{interface="a\"b\\{c}"} 2`,
		`cairn_interface_receive_bytes_total{interface="bad\\xff"} 3`,
		`cairn_dropped_packets_total{reason="ttl-expired"} 4`,
		`cairn_transformed_packets_total{transform="ila-restored"} 5`,
		`cairn_config_reloads_total{result="failure"} 6`,
		`cairn_routes{family="ipv6"} 7`,
		`cairn_interface_kernel_dropped_packets_total{interface="wan0",reason="kernel-rx-ring-full"} 8`,
		`cairn_bgp_speaker_restarts_total 9`,
		`cairn_bgp_speaker_unlogged_lines_total 31`,
		`cairn_bgp_session_faults_total{asn="64501",kind="transit",neighbor="192.0.2.2",reason="crash"} 32`,
		`cairn_apt_pinned_keys 21`,
		`cairn_apt_dropped_messages_total{reason="apt-replayed"} 24`,
		`cairn_apt_overlapping_prefixes 22`,
		`cairn_apt_announcements_refused_total{reason="wrong-key"} 23`,
		`cairn_bgp_session_accepted_prefixes{asn="64501",kind="transit",neighbor="192.0.2.2"} 10`,
		`cairn_overlay_dropped_messages_total{reason="aero-replay"} 11`,
		`cairn_overlay_neighbors{kind="client"} 12`,
		`cairn_worker_stuck{cpu="3",worker="0"} 1`,
	} {
		if !strings.Contains(text, "\n"+want+"\n") {
			t.Errorf("no sample %s", want)
		}
	}
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, "#") && !strings.HasPrefix(line, "cairn_") {
			t.Errorf("not named cairn_*: %s", line)
		}
	}
}

func TestSilentControlGoroutineResetsNoCounter(t *testing.T) {
	text := scrape(t, &Snapshot{})
	if !strings.Contains(text, "\ncairn_healthy 0\n") || strings.Contains(text, "packets_total") || strings.Contains(text, "cairn_routes") {
		t.Errorf("got:\n%s", text)
	}
}

func TestPromtoolAcceptsMetricsAndRules(t *testing.T) {
	promtool(t, scrape(t, everything()), "check", "metrics")
	promtool(t, "", "check", "rules", root+"monitoring/alerts.yml")
}

func TestPromtoolAcceptsTheDashboardsQueries(t *testing.T) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(read(t, "monitoring/dashboard.json")), &dashboard); err != nil || len(dashboard.Panels) == 0 {
		t.Fatalf("no panels: %v", err)
	}
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: 'panel%d:query%d', expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	path := filepath.Join(t.TempDir(), "rules.yml")
	if err := os.WriteFile(path, []byte(rules), 0o600); err != nil {
		t.Fatal(err)
	}
	promtool(t, "", "check", "rules", path)
}

func TestEveryMetricThatIsUsedExists(t *testing.T) {
	text := scrape(t, everything())
	for _, path := range []string{"monitoring/alerts.yml", "monitoring/dashboard.json", "docs/metrics.md"} {
		names := regexp.MustCompile(`\bcairn_[a-z_]*[a-z]\b`).FindAllString(read(t, path), -1)
		if len(names) == 0 {
			t.Errorf("%s names no metric", path)
		}
		for _, name := range names {
			if !strings.Contains(text, "# TYPE "+name+" ") {
				t.Errorf("%s names %s, which does not exist", path, name)
			}
		}
	}
	for _, match := range regexp.MustCompile(`reason=~"(.*?)"`).FindAllStringSubmatch(read(t, "monitoring/alerts.yml"), -1) {
		for reason := range strings.SplitSeq(match[1], "|") {
			if !strings.Contains(text, `reason="`+reason+`"`) {
				t.Errorf("the alerts name the reason %s, which does not exist", reason)
			}
		}
	}
}

func TestManualListsEveryMetric(t *testing.T) {
	manual := read(t, "docs/metrics.md")
	for _, m := range table {
		if row := fmt.Sprintf("| `cairn_%s` | %s |", m.name, strings.Join(m.labels, ", ")); !strings.Contains(manual, row) {
			t.Errorf("no row begins %s", row)
		}
	}
}
