package control

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"cairn/control/internal/underlay"
	"cairn/internal/fib"
)

func TestPuntsPastTheBacklogAreCountedForTheirProtocol(t *testing.T) {
	d := &daemon{punts: make(chan fib.Punt, puntBacklog)}
	for range puntBacklog/2 + 1 {
		d.punt(fib.Punt{Kind: fib.PuntNotify, From: netip.MustParseAddrPort("192.0.2.1:0")})
	}
	for range puntBacklog/2 + 2 {
		d.punt(fib.Punt{Kind: fib.PuntControl, From: netip.MustParseAddrPort("192.0.2.1:8060")})
	}
	if overlay, apt := d.lostPunts.overlay.Load(), d.lostPunts.apt.Load(); overlay != 2 || apt != 1 {
		t.Errorf("counted %d for the overlay and %d for APT", overlay, apt)
	}
	if d.handlePunts(<-d.punts); len(d.punts) != puntBacklog-puntsPerCommit {
		t.Errorf("one turn left %d", len(d.punts))
	}
}

func TestStrangersLeaveHalfTheBacklog(t *testing.T) {
	d := &daemon{punts: make(chan fib.Punt, puntBacklog)}
	for range puntBacklog {
		d.punt(fib.Punt{Kind: fib.PuntControl, Stranger: true})
	}
	d.punt(fib.Punt{Kind: fib.PuntControl})
	if lost := d.lostPunts.overlay.Load(); len(d.punts) != puntBacklog/2+1 || lost != puntBacklog/2 {
		t.Errorf("%d are waiting, and %d lost", len(d.punts), lost)
	}
}

func TestFullOutboxCounts(t *testing.T) {
	o := outbox{waiting: make([]underlay.Datagram, outboxSize-1, outboxSize)}
	for range 3 {
		o.add(underlay.Datagram{})
	}
	if len(o.waiting) != outboxSize || o.unsent != 2 {
		t.Errorf("%d are waiting, and %d unsent", len(o.waiting), o.unsent)
	}
}

func TestFloodIsLoggedSparingly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.InfoLevel)
		d := &daemon{Options: Options{Log: zap.New(core)}, quiet: map[string]*logBudget{}}
		for range logBurst + 90 {
			d.logSparingly("overlay", zap.InfoLevel, "common")
		}
		d.logSparingly("overlay", zap.InfoLevel, "rare")
		time.Sleep(time.Second)
		d.logSparingly("overlay", zap.InfoLevel, "common")
		if logs.Len() != logBurst+2 || logs.FilterField(zap.Int("similar_unlogged", 90)).Len() != 1 {
			t.Errorf("logged %v", logs.All())
		}
	})
}
