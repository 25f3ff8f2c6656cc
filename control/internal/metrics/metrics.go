// Package metrics shows a snapshot of the daemon to Prometheus. No label comes
// from traffic or from a peer, so the configuration bounds the number of series.
package metrics

import (
	"net/http"
	"net/netip"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"cairn/control/internal/exchange"
	"cairn/control/internal/limit"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

const namespace = "cairn"

// A Snapshot is the daemon at one moment.
type Snapshot struct {
	Version                string
	Healthy                bool
	Reloads, FailedReloads uint64
	LastReloadFailed       bool
	goroutines             int64
	APIRefusals            [limit.Kinds]uint64

	DroppedNeighborRequests uint64

	Answered bool // by the control goroutine; if not, all below is unset
	Status   stats.Status
	LinkUp   []bool // by port
	Tables   rib.Counts
	Overlay  *Overlay // nil without one
	Speaker  *Speaker // nil without BGP
	Sessions []Session

	Identifiers Identifiers
	APTMachine  *APTMachine      // nil without APT
	Exchange    *exchange.Counts // nil except on an APT mapper
}

// Identifiers counts ILA identifiers.
type Identifiers struct {
	Local, Duplicates int
	Detected          uint64 // duplicates, since the start
}

// Speaker is the BGP child.
type Speaker struct {
	Up       bool
	Restarts uint64
	Unlogged uint64
}

// A Session is the state of one configured BGP neighbour.
type Session struct {
	Neighbor netip.Addr
	ASN      uint32
	Kind     string
	Up       bool
	Since    time.Time // zero if unknown
	Accepted uint64
	Faults   map[string]uint64 // by reason
}

// Handler takes a snapshot for each scrape.
func Handler(snapshot func() *Snapshot, log promhttp.Logger) http.Handler {
	c := &collector{snapshot: snapshot}
	for _, m := range table {
		c.descs = append(c.descs, prometheus.NewDesc(namespace+"_"+m.name, m.help, m.labels, nil))
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(c, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{Namespace: namespace}))
	scrape := promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: log, ErrorHandling: promhttp.ContinueOnError})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c.goroutines.Store(int64(runtime.NumGoroutine()))
		scrape.ServeHTTP(w, r)
	})
}

type collector struct {
	snapshot   func() *Snapshot
	descs      []*prometheus.Desc // parallel to table
	goroutines atomic.Int64       // counted before the registry starts some of its own
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		out <- desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s := c.snapshot()
	s.goroutines = c.goroutines.Load()
	for i, m := range table {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(m.name, "_total") {
			kind = prometheus.CounterValue
		}
		m.read(s, func(value float64, labels ...string) {
			for j, label := range labels {
				labels[j] = asLabel(label)
			}
			out <- prometheus.MustNewConstMetric(c.descs[i], kind, value, labels...)
		})
	}
}

// asLabel escapes a name that is not UTF-8, which Linux allows and Prometheus
// does not.
func asLabel(name string) string {
	if utf8.ValidString(name) {
		return name
	}
	quoted := strconv.Quote(name)
	return quoted[1 : len(quoted)-1]
}
