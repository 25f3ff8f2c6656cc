package api

import (
	"strings"
	"testing"
)

func TestAListCutAnywhereIsAnError(t *testing.T) {
	const whole = "[\n{\"source\":\"bgp\"},\n{\"source\":\"cli\"}\n]"
	for size := range len(whole) + 1 {
		items := 0
		err := decodeArray(strings.NewReader(whole[:size]), func(Route) bool { items++; return true })
		if complete := size == len(whole); (err == nil) != complete || complete && items != 2 {
			t.Errorf("%q: %d items, error %v", whole[:size], items, err)
		}
	}
}

func TestLoadSince(t *testing.T) {
	before := Load{Packets: 10, Received: 10, Batches: 10, RunningNS: 1000, BusyNS: 100}
	after := Load{Packets: 110, Received: 74, Batches: 12, RunningNS: 9000, BusyNS: 2100}
	if l := after.Since(before); l.BatchFill != 32 || l.BusyShare != 0.25 || l.NSPerPacket != 20 {
		t.Errorf("got %+v", l)
	}
	if l := before.Since(after); l != (Load{}) {
		t.Errorf("across a restart: %+v", l)
	}
}
