//go:build vm

package vm

import (
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/netaddr"
)

// startCairn runs the daemon in the guest until the test ends, and requires
// that both of its ports are bound in zero-copy mode.
func (g *guest) startCairn(t *testing.T, config string) {
	t.Helper()
	g.run(t, fmt.Sprintf(`cat >/tmp/cairn.toml <<'END'
%s
END
rm -f /tmp/cairn.status
sh -c 'cairn run -c /tmp/cairn.toml & echo $! >/tmp/cairn.pid; wait $!; echo $? >/tmp/cairn.status' >/tmp/cairn.log 2>&1 &
until [ -S /run/cairn/cairn.sock ] && cairn show summary >/dev/null 2>&1; do
	if [ -s /tmp/cairn.status ]; then cat /tmp/cairn.log; exit 1; fi
	sleep 0.2
done`, config))
	t.Cleanup(func() {
		if t.Failed() {
			state, _ := g.try(t, "set +e; cat /tmp/cairn.log /proc/net/dev; ip neigh; cairn show summary; cairn show drops")
			t.Log(state)
		}
		g.run(t, `kill $(cat /tmp/cairn.pid)
until [ -s /tmp/cairn.status ]; do sleep 0.1; done
cat /tmp/cairn.log
exit $(cat /tmp/cairn.status)`)
	})
	if ports := g.summary(t).Interfaces; len(ports) != 2 || ports[0].Mode != "zero-copy" || ports[1].Mode != "zero-copy" {
		t.Fatalf("the ports are %+v, want two in zero-copy mode", ports)
	}
}

func (g *guest) summary(t *testing.T) (s lab.Summary) {
	t.Helper()
	check(t, json.Unmarshal([]byte(g.run(t, "cairn show summary --json")), &s))
	return s
}

// tally is the counters that a test can predict exactly.
type tally struct {
	Received, Transmitted, Dropped                   uint64
	Encapsulated, Decapsulated, Translated, Restored uint64
}

// expectTally waits for the daemon to account for the packets, then compares.
func (g *guest) expectTally(t *testing.T, want tally) {
	t.Helper()
	var s lab.Summary
	labtest.Within(t, patience, "the counters to settle", func() bool {
		s = g.summary(t)
		return s.Packets.Received >= want.Received && s.Balanced()
	})
	p, x := s.Packets, s.Transforms
	if got := (tally{p.Received, p.Transmitted, p.Dropped, x.Encapsulated, x.Decapsulated, x.Translated, x.Restored}); got != want {
		t.Fatalf("the counters are %+v, want %+v", got, want)
	}
}

// hold makes every address in the prefixes the host's own.
func hold(t *testing.T, h *labtest.Host, prefixes ...string) {
	t.Helper()
	lo, err := h.Netlink().LinkByName("lo")
	check(t, err)
	for _, text := range prefixes {
		p := netip.MustParsePrefix(text)
		check(t, h.Netlink().RouteAdd(&netlink.Route{
			Dst:  netaddr.IPNet(p),
			Type: unix.RTN_LOCAL, Table: unix.RT_TABLE_LOCAL, Scope: netlink.SCOPE_HOST, LinkIndex: lo.Attrs().Index,
		}))
	}
}

// discard opens UDP ports in a host, so that it answers test traffic with no ICMP.
func discard(t *testing.T, h *labtest.Host, ports ...int) {
	t.Helper()
	for _, number := range ports {
		h.Do(func() error {
			conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: number})
			if err == nil {
				t.Cleanup(func() { _ = conn.Close() })
			}
			return err
		})
	}
}
