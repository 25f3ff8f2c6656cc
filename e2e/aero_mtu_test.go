package e2e

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// a ══ s1 ══ relay ── outside, on links of 1700 bytes until the one to s1 shrinks.
func TestAEROFollowsThePathMTU(t *testing.T) {
	eachUnderlay(t, func(t *testing.T, w *world) {
		const roomy = 1700
		in := w.Instance()
		in.Relay("relay")
		a := in.Client("a", overlay.Options{}, in.Server("s1"))
		a.Settings = `keepalive = "1s"`
		for _, node := range w.Nodes() {
			must(w.t, errors.Join(node.Host.SetMTU("wan0", roomy), w.Internet.SetMTU(node.Name, roomy)))
		}
		must(w.t, errors.Join(a.Host.SetMTU("lan0", roomy), a.User.SetMTU("eth0", roomy)))
		w.start()
		headers := [...]int{lab.IPv4: 20 + 8, lab.IPv6: 40 + 8} // IP and UDP

		// AERO 3.9: a packet of 1500 bytes goes whole once a probe has.
		awaitFragments := func(want bool) {
			t.Helper()
			for _, f := range innerFamilies {
				w.await(fmt.Sprintf("1500 bytes of %v to arrive, with fragments: %v", f, want), func() bool {
					mark, arrived := w.send(w.user(a), w.outside, f, 1500-headers[f], 300*time.Millisecond)
					return arrived && want == (w.taps["a"].Received(carrying(mark))[0].Layer(layers.LayerTypeUDP) == nil)
				})
			}
		}
		awaitFragments(false)

		// AERO 3.10: the underlay's complaint about a larger one reaches its source.
		must(w.t, w.Internet.SetMTU("s1", 1600))
		for _, addr := range w.OutsideAddrs {
			reply := w.user(a).Ping(lab.Ping{To: addr, Size: 1640, DF: true})
			equal(t, "the answer to 1640 bytes", reply.Outcome, lab.TooBig)
			equal(t, "the MTU in it", reply.MTU, 1600-headers[w.Underlay])
		}

		must(w.t, w.Internet.SetMTU("s1", 1400))
		awaitFragments(true)
		must(w.t, w.Internet.SetMTU("s1", roomy))
		awaitFragments(false)
	})
}
