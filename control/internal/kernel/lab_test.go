package kernel

import (
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// newHosts builds
//
//	self a0 ── 192.0.2.0/24,    2001:db8:a::/64 ── a0 peer
//	self b0 ── 198.51.100.0/24, 2001:db8:b::/64 ── b0 peer
//
// where self is .1 and peer is .2 on each link.
func newHosts(t testing.TB) (self, peer *labtest.Host) {
	labtest.Need(t, "ip")
	l := labtest.New(t)
	self, peer = l.Host("self"), l.Host("peer")
	l.Connect(self.End("a0", "192.0.2.1/24", "2001:db8:a::1/64"), peer.End("a0", "192.0.2.2/24", "2001:db8:a::2/64"))
	l.Connect(self.End("b0", "198.51.100.1/24", "2001:db8:b::1/64"), peer.End("b0", "198.51.100.2/24", "2001:db8:b::2/64"))
	return self, peer
}

func ip(h *labtest.Host, command string) string { return h.Run("ip", strings.Fields(command)...) }

// batchFile writes commands for ip -batch.
func batchFile(t testing.TB, h *labtest.Host, commands []string) string {
	path := h.File("batch")
	if err := os.WriteFile(path, []byte(strings.Join(commands, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// A view is what a receiver of events knows. It reads them only while it
// waits, and fails the test at one that says nothing new.
type view struct {
	*Mirror
	t         testing.TB
	logs      *observer.ObservedLogs
	links     []Link
	routes    map[netip.Prefix]Route
	neighbors map[netip.Addr]Neighbor
	synced    bool
}

func watch(t testing.TB, h *labtest.Host, bufferSize int) *view {
	core, logs := observer.New(zap.InfoLevel)
	v := &view{t: t, logs: logs, routes: map[netip.Prefix]Route{}, neighbors: map[netip.Addr]Neighbor{}}
	h.Do(func() (err error) {
		v.Mirror, err = start(zap.New(core), bufferSize)
		return err
	})
	t.Cleanup(v.Close)
	v.until("the first dump", func() bool { return v.synced })
	return v
}

func (v *view) take(e Event) {
	if e.Links != nil {
		if reflect.DeepEqual(e.Links, v.links) {
			v.t.Errorf("links reported again: %v", e.Links)
		}
		v.links = e.Links
	}
	for _, r := range e.Routes {
		if old, known := v.routes[r.Prefix]; reflect.DeepEqual(old, r) || !known && r.Type == Gone {
			v.t.Errorf("route reported again: %v", r)
		}
		if v.routes[r.Prefix] = r; r.Type == Gone {
			delete(v.routes, r.Prefix)
		}
	}
	for _, n := range e.Neighbors {
		if v.neighbors[n.Addr] == n {
			v.t.Errorf("neighbour reported again: %v", n)
		}
		v.neighbors[n.Addr] = n
	}
	if e.Synced && v.synced {
		v.t.Error("Synced came twice")
	}
	v.synced = v.synced || e.Synced
}

func (v *view) wait(done func() bool) bool {
	timeout := time.After(lab.Patience)
	for !done() {
		select {
		case e := <-v.Events():
			v.take(e)
		case <-timeout:
			return false
		}
	}
	return true
}

func (v *view) until(what string, done func() bool) {
	v.t.Helper()
	if !v.wait(done) {
		v.t.Fatalf("timed out waiting for %s", what)
	}
}

func (v *view) link(name string) Link {
	for _, l := range v.links {
		if l.Name == name {
			return l
		}
	}
	return Link{}
}

// route describes a route as in "192.0.2.2@a0*3 @b0".
func (v *view) route(prefix string) string {
	r := v.routes[netip.MustParsePrefix(prefix)]
	words := strings.Fields([]string{"gone", "", "blackhole", "unreachable", "prohibit"}[r.Type])
	if r.Connected {
		words = append(words, "connected")
	}
	for _, hop := range r.NextHops {
		word := "@"
		if hop.Gateway.IsValid() {
			word = hop.Gateway.String() + word
		}
		if link := findLink(v.links, hop.Link); link != nil {
			word += link.Name
		}
		if hop.Weight != 1 {
			word += fmt.Sprint("*", hop.Weight)
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}
