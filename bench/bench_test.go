package main

import (
	"encoding/xml"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"cairn/bench/internal/measure"
)

// TestMain shrinks the workloads: these tests are of answers, not of speed.
func TestMain(m *testing.M) {
	const prefixes = 2000
	packets = 64 * burst
	full := internet
	internet = func() (table [2][]netip.Prefix, err error) {
		if table, err = full(); err == nil {
			table[ipv4], table[ipv6] = table[ipv4][:prefixes], table[ipv6][:prefixes]
		}
		return table, err
	}
	os.Exit(m.Run())
}

func open(t *testing.T, p plan) *router {
	t.Helper()
	r, err := openRouter(p, 1)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	return r
}

func TestScenariosAgreeWithThePipeline(t *testing.T) {
	for name, p := range map[string]plan{
		"plain IPv4": plain(ipv4), "plain IPv6": plain(ipv6),
		"relay IPv4": relay(ipv4, 2000), "relay IPv6": relay(ipv6, 2000),
		"decapsulation": decapsulation(2000), "ILA": translation(2000),
		"Server down IPv4": serverDown(ipv4, 500), "Server up IPv4": serverUp(ipv4, 500),
		"Server down IPv6": serverDown(ipv6, 500), "Server up IPv6": serverUp(ipv6, 500),
		"tenant out IPv4": tenantOut(ipv4, 2000), "tenant in IPv4": tenantIn(ipv4, 2000),
		"tenant out IPv6": tenantOut(ipv6, 2000), "tenant in IPv6": tenantIn(ipv6, 2000),
		"EAF ITR": eafIngress(2000), "EAF transit": eafTransit, "EAF ETR": eafEgress,
		"APT tunnel router": tunnelRouter(2000),
		"long plain IPv4":   plainAsTunnelled(ipv4), "long plain IPv6": plainAsTunnelled(ipv6),
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := open(t, p).sample(); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestJudgeSeesEveryFault(t *testing.T) {
	r := open(t, relay(ipv4, 2000))
	faulty := func(see func(j *judge, port int, frame []byte)) bool {
		j, first := &judge{journey: r.journey}, true
		r.exchange(0, r.burstAt(0), func(port int, frame []byte) {
			if first {
				see(j, port, frame)
			} else {
				j.see(port, frame)
			}
			first = false
		})
		return j.compare() != nil
	}
	if faulty((*judge).see) {
		t.Fatal("a sound burst was refused")
	}
	faults := map[string]func(*judge, int, []byte){
		"loss":       func(*judge, int, []byte) {},
		"duplicate":  func(j *judge, port int, frame []byte) { j.see(port, frame); j.see(port, frame) },
		"wrong port": func(j *judge, port int, frame []byte) { j.see(1-port, frame) },
	}
	for at := range len(r.journey(0).out.leaving(nil, 0)) {
		faults["change to byte "+strconv.Itoa(at)] = func(j *judge, port int, frame []byte) { frame[at] ^= 1; j.see(port, frame) }
	}
	for name, fault := range faults {
		if !faulty(fault) {
			t.Errorf("a %s went unnoticed", name)
		}
	}
}

func TestChartIsWellFormed(t *testing.T) {
	svg, err := chart([]measure.Result{
		{Name: "a<b", Ours: 30, Peer: 20, Unit: "Mpps", Ratio: 1.5}, {Name: "alone", Ours: 1, Unit: "s"},
	})
	if err != nil {
		t.Fatal(err)
	}
	var parsed struct {
		Texts []string `xml:"text"`
	}
	if err := xml.NewDecoder(strings.NewReader(svg)).Decode(&parsed); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{"a<b": true, "30 Mpps": true, "1.50×": true, "alone": false} {
		if slices.Contains(parsed.Texts, text) != want {
			t.Errorf("the chart says %q; want %q there: %v", parsed.Texts, text, want)
		}
	}
}
