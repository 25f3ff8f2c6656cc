package e2e

import (
	"strings"
	"testing"

	"cairn/internal/lab"
)

// a ──(MTU 1500)── router ──(MTU 1300)── b
func TestPathMTUDiscovery(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t, lab.MTU(1300))
		n.start("")
		b := f.addr(2, 2)

		n.a.Expect(lab.Ping{To: b, Size: 1300, DF: true}, lab.Echoed, b)
		reply := n.a.Expect(lab.Ping{To: b, Size: 1301, DF: true}, lab.TooBig, f.addr(1, 1))
		equal(t, "the reported MTU", reply.MTU, 1300)

		// Linux must believe the message too.
		out := run(t, n.a.Command("ping", "-n", "-c1", "-W60", "-Mdo", "-s1400", b))
		if !strings.Contains(strings.ToLower(out.stderr), "message too long") {
			t.Errorf("a has not learned the path MTU: %+v", out)
		}
	})
}

// a ──(MTU 1500)── router ──(MTU 1300)── b
func TestIPv4Fragmentation(t *testing.T) {
	t.Parallel()
	n := newLine(t, lab.MTU(1300))
	n.start("")
	a, b := ipv4.addr(1, 2), ipv4.addr(2, 2)
	tap := n.b.Tap("eth0")

	n.a.Expect(lab.Ping{To: b, Size: 1500}, lab.Echoed, b)
	equal(t, "fragments of 1500 bytes", len(tap.Received(between(a, b))), 2)

	// Here the router must split what are fragments already.
	n.a.Expect(lab.Ping{To: b, Size: 5000}, lab.Echoed, b)
}
