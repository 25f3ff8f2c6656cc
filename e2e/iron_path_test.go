package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/gopacket/gopacket"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// send sends one UDP datagram of the given payload size, and returns the mark
// that starts its payload and whether it arrived in time.
func (w *world) send(from, to party, f lab.Family, size int, limit time.Duration) (mark string, arrived bool) {
	w.t.Helper()
	receiver, err := to.ListenUDP(net.JoinHostPort(to.addrs[f], "0"))
	must(w.t, err)
	defer receiver.Close()
	sender, err := from.ListenUDP(net.JoinHostPort(from.addrs[f], "0"))
	must(w.t, err)
	defer sender.Close()

	w.marks++
	mark = fmt.Sprintf("<datagram %d>", w.marks)
	payload := fmt.Sprintf("%-*s", size, mark)
	_, err = sender.WriteToUDPAddrPort([]byte(payload), netip.MustParseAddrPort(receiver.LocalAddr().String()))
	must(w.t, errors.Join(err, receiver.SetReadDeadline(time.Now().Add(limit))))
	got := make([]byte, len(payload)+1)
	n, err := receiver.Read(got)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		must(w.t, err)
	}
	return mark, string(got[:n]) == payload
}

// crossings lists, sorted, each time that a mark crossed the Internet, as "from>to".
func (w *world) crossings(mark string) (hops []string) {
	// A Predirect quotes the packet that caused it.
	data := func(p gopacket.Packet) bool { return carrying(mark)(p) && kindOf(p) == "" }
	for from, in := range w.taps {
		for _, p := range in.Received(data) {
			ends := p.NetworkLayer().NetworkFlow()
			for to, out := range w.taps {
				if slices.ContainsFunc(out.Sent(data), between(ends.Src().String(), ends.Dst().String())) {
					hops = append(hops, from+">"+to)
				}
			}
		}
	}
	slices.Sort(hops)
	return hops
}

// hopsOf turns a path such as "a s1 b" into the form that crossings returns.
func hopsOf(path string) (hops []string) {
	names := strings.Fields(path)
	for i := 1; i < len(names); i++ {
		hops = append(hops, names[i-1]+">"+names[i])
	}
	slices.Sort(hops)
	return hops
}

// trace sends a datagram, which must arrive, and returns its crossings.
func (w *world) trace(from, to party, f lab.Family) []string {
	w.t.Helper()
	mark, arrived := w.send(from, to, f, 0, lab.Patience)
	if !arrived {
		w.t.Fatalf("%v from %s to %s was lost after %v", f, from.Name(), to.Name(), w.crossings(mark))
	}
	return w.crossings(mark)
}

// expectPathIn requires the very next datagram of a family to take the path.
func (w *world) expectPathIn(f lab.Family, from, to party, path string) {
	w.t.Helper()
	if got := w.trace(from, to, f); !slices.Equal(got, hopsOf(path)) {
		w.t.Errorf("%v from %s to %s crossed %v, want the path %q", f, from.Name(), to.Name(), got, path)
	}
}

func (w *world) expectPath(from, to party, path string) {
	w.t.Helper()
	for _, f := range innerFamilies {
		w.expectPathIn(f, from, to, path)
	}
}

// settlePath sends datagrams, none of which may be lost, until they take the path.
func (w *world) settlePath(from, to party, path string) {
	w.t.Helper()
	for _, f := range innerFamilies {
		var got []string
		err := lab.Await(fmt.Sprintf("%v to take the path %q", f, path), func() bool {
			got = w.trace(from, to, f)
			return slices.Equal(got, hopsOf(path))
		})
		if err != nil {
			w.t.Fatalf("%v; the last crossed %v", err, got)
		}
	}
}

// recoverPath is settlePath after a failure, when datagrams may be lost.
func (w *world) recoverPath(from, to party, path string) {
	w.t.Helper()
	for _, f := range innerFamilies {
		w.await(fmt.Sprintf("%v to recover on the path %q", f, path), func() bool {
			mark, arrived := w.send(from, to, f, 0, 300*time.Millisecond)
			return arrived && slices.Equal(w.crossings(mark), hopsOf(path))
		})
	}
}

// expectApart requires that two Clients have never addressed each other.
func (w *world) expectApart(a, b *overlay.Client) {
	w.t.Helper()
	direct := len(w.taps[a.Name].Received(between(a.Public, b.Public))) + len(w.taps[b.Name].Received(between(b.Public, a.Public)))
	equal(w.t, "packets straight between "+a.Name+" and "+b.Name, direct, 0)
}
