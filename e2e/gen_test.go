package e2e

import (
	"encoding/json"
	"strings"
	"testing"

	"cairn/internal/lab/labtest"
)

type genReport struct {
	Sent     struct{ Packets, Dropped int }
	Received struct {
		Packets, Lost, Duplicates int
		Latency                   struct{ P50 float64 } `json:"latency_us"`
	}
	Rate  float64 `json:"zero_loss_pps"`
	Limit string  `json:"limited_by"`
}

func decodeGen(t *testing.T, output string) (report genReport) {
	t.Helper()
	if err := json.Unmarshal([]byte(output[max(strings.Index(output, "{"), 0):]), &report); err != nil {
		t.Fatalf("%v in:\n%s", err, output)
	}
	return report
}

// The loads fit in the rings, so that a stalled machine loses nothing.
//
//	tester out 1.2 ── edge  router  core ── 2.2 in tester, which holds subnets 9 and 64
func TestGenThroughCairn(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	tester, router := l.Host("tester"), l.Host("router")
	l.Connect(tester.End("out", on(1, 2)...), router.End("edge", on(1, 1)...))
	l.Connect(tester.End("in", on(2, 2)...), router.End("core", on(2, 1)...))
	const sirAddr = "2001:db8:5:0:2000:0:1:87"
	tester.AddAddrs("lo", sirAddr+"/128", "2001:db8:a:2:3000:0:1:f07f/128") // and its translation
	for _, f := range families {
		router.Route(f.subnet(9), f.addr(2, 2))
	}
	hold(tester, 9, 1)
	hold(tester, 9, 2)
	hold(tester, ep1, 1)
	router.Route("2001:db8:a:2::/64", ipv6.addr(2, 2))
	router.Route(ipv4.addr(9, 2) + "/32")
	router.Reach(both(2, 2)...)
	cairn := router.StartCairn(binary, relayConfig(ipv4.addr(2, 1), virtualPrefixes, "")+mappings(ipv4.addr(2, 2), ipv4.subnet(ep1), ipv6.subnet(ep1))+
		"[[ila.domain]]\nsir = '2001:db8:5::/64'\n[[ila.mapping]]\naddress = '"+sirAddr+"'\nlocator = '2001:db8:a:2::/64'\n")
	gen := func(args ...string) genReport {
		return decodeGen(t, tester.Run(binary, append([]string{"gen", "--json", "--tx", "out", "--rx", "in", "--via", ipv4.addr(1, 1)}, args...)...))
	}

	for _, dst := range append(append(both(9, 1), both(ep1, 1)...), sirAddr) {
		got := gen("--dst", dst, "--size", "84,595", "--count", "200", "--drain", "1m")
		equal(t, "packets sent to "+dst, got.Sent.Packets, 200)
		equal(t, "packets received for "+dst, got.Received.Packets, 200)
		equal(t, "there is a latency", got.Received.Latency.P50 > 0, true)
	}
	labtest.Eventually(t, "the router to count its transforms", func() bool {
		done := cairn.Summary().Transforms
		return done.Encapsulated == 400 && done.Translated == 200
	})

	half := gen("--dst", ipv4.addr(9, 1)+"-"+ipv4.addr(9, 2), "--count", "200", "--drain", "3s")
	equal(t, "packets lost when one of two addresses is a blackhole", half.Received.Lost, 100)

	found := gen("--dst", ipv4.addr(9, 1), "--search", "--rate", "1k", "--duration", "200ms", "--drain", "1m")
	if found.Rate <= 0 || found.Limit == "device" {
		t.Errorf("the search gave %+v", found)
	}
}

// The sink listens on the very address that the packets are for.
func TestGenWithSeparateEnds(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		n.router.Reach(f.addr(2, 2))
		n.start("")
		sink, err := n.b.Start("sink", n.b.Command(binary, "gen", "--json", "--rx", "eth0", "--count", "120", "--duration", "1m"))
		if err != nil {
			t.Fatal(err)
		}
		labtest.Eventually(t, "the sink to listen", func() bool { return strings.Contains(sink.Log(), "listening") })
		n.a.Reach(f.addr(2, 2))
		n.a.Run(binary, "gen", "--tx", "eth0", "--dst", f.addr(2, 2), "--size", "imix", "--count", "120")
		labtest.Eventually(t, "the sink to end", sink.Exited)
		got := decodeGen(t, sink.Log()).Received
		equal(t, "received", got.Packets, 120)
		equal(t, "lost and duplicated", got.Lost+got.Duplicates, 0)
	})
}

func TestGenRefusals(t *testing.T) {
	t.Parallel()
	a := newLine(t).a
	for words, want := range map[string]struct {
		code int
		says string
	}{
		"":                                      {2, "--tx, --rx or both"},
		"--tx eth0":                             {2, "needs --dst"},
		"--rx eth0 --duration 0s":               {2, "above zero"},
		"--tx eth0 --dst 198.18.2.2 --rate NaN": {2, "packets a second"},
		"--tx eth0 --dst 2001:db8:2::2 --size 64": {2, "from 84"},
		"--tx eth0 --dst 198.18.2.2 --size 2000":  {1, "raise its MTU"},
	} {
		got := run(t, a.Command(binary, strings.Fields("gen "+words)...))
		if got.code != want.code || !strings.Contains(got.stderr, want.says) {
			t.Errorf("gen %s: got %+v, want %+v", words, got, want)
		}
	}
}
