package control

import (
	"context"
	"net"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap"

	"cairn/dataplane"
	"cairn/internal/stats"
)

func TestWatchdogIsFedOnlyWhileHealthy(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notify")
	manager, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_USEC", "4000")
	t.Setenv("WATCHDOG_PID", "")

	d := &daemon{Options: Options{Log: zap.NewNop()}}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	stuck := []bool{false, true, true, true, false}
	d.feedWatchdog(ctx, func(context.Context) error {
		if len(stuck) == 0 {
			stop()
			return nil
		}
		workers := []stats.Worker{{}, {Stuck: stuck[0]}}
		stuck = stuck[1:]
		return checkWorkers(workers)
	})
	d.notifyStopping()

	var got []string
	_ = manager.SetReadDeadline(time.Now().Add(time.Minute))
	for buffer := make([]byte, 64); !slices.Contains(got, "STOPPING=1"); {
		n, err := manager.Read(buffer)
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, string(buffer[:n]))
	}
	if want := []string{"WATCHDOG=1", "WATCHDOG=1", "STOPPING=1"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSilentControlGoroutineIsUnhealthy(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if d := (&daemon{calls: make(chan func()), dataplane: new(dataplane.Dataplane)}); d.healthy(ctx) == nil || d.ready(ctx) == nil {
		t.Error("a daemon with no control goroutine passed its checks")
	}
}
