package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"hash"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/outage"
	"cairn/internal/lab/overlay"
)

// Package outage draws the network. One connection of each family runs between
// the Client's user and the outside host from before the first event until
// after the last.
func TestTransferSurvivesEveryMoveAndFailure(t *testing.T) {
	t.Parallel()
	for _, underlay := range []overlay.Family{overlay.IPv4, overlay.IPv6} {
		t.Run(underlay.String(), func(t *testing.T) {
			t.Parallel()
			labtest.Need(t, "nft")
			course, err := outage.Start(labtest.New(t).Lab, binary, underlay)
			t.Cleanup(func() { logCourse(t, course) })
			if err != nil {
				t.Fatal(err)
			}
			var transfers []*longTransfer
			for _, addr := range course.OutsideAddrs {
				transfers = append(transfers, startLongTransfer(t, course.Client.User, course.Outside, addr))
			}
			for _, event := range outage.Events {
				began := time.Now()
				if err := event.Cause(course); err != nil {
					t.Fatalf("%s: %v", event.Name, err)
				}
				for _, x := range transfers {
					x.awaitProgress(t, "after "+event.Name)
				}
				t.Logf("%s: flowing again within %v", event.Name, time.Since(began).Round(time.Millisecond))
			}
			for _, x := range transfers {
				x.finish(t)
			}
		})
	}
}

func logCourse(t *testing.T, course *outage.Course) {
	for _, node := range course.Nodes() {
		if t.Failed() && node.Cairn != nil {
			drops, _ := node.Cairn.Drops() // some nodes are dead by design
			t.Logf("%s dropped %v, and printed:\n%s", node.Name, drops, node.Cairn.Log())
		}
	}
}

// A longTransfer echoes a paced stream of random bytes over one TCP connection.
type longTransfer struct {
	sent, received tally
	stop           context.CancelFunc
	ended          chan struct{} // closed when the echo ends
	err            error         // why it did
}

// A tally counts and hashes what is written to it.
type tally struct {
	hash  hash.Hash
	bytes atomic.Int64
}

func (y *tally) Write(p []byte) (int, error) {
	defer y.bytes.Add(int64(len(p)))
	return y.hash.Write(p)
}

func startLongTransfer(t *testing.T, from, to *lab.Host, addr string) *longTransfer {
	t.Helper()
	const chunk, interval, limit = 8 << 10, 20 * time.Millisecond, 5 * time.Minute
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	near, far := connectAcross(t, from, to, addr)
	ctx, stop := context.WithTimeout(t.Context(), limit)
	x := &longTransfer{sent: tally{hash: sha256.New()}, received: tally{hash: sha256.New()}, stop: stop, ended: make(chan struct{})}

	// A failure to write or to echo shows at the reader, as an error or an early end.
	running.Go(func() {
		_, _ = io.Copy(far, far)
		_ = far.Close()
	})
	running.Go(func() {
		for err := error(nil); err == nil && ctx.Err() == nil; time.Sleep(interval) {
			_, err = io.CopyN(io.MultiWriter(&x.sent, near), rand.Reader, chunk)
		}
		_ = near.CloseWrite()
	})
	running.Go(func() {
		_, x.err = io.Copy(&x.received, near)
		close(x.ended)
	})
	x.awaitProgress(t, "at the start")
	return x
}

// connectAcross returns both ends of a connection to addr, which the host to holds.
func connectAcross(t *testing.T, from, to *lab.Host, addr string) (near, far *net.TCPConn) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	var listener net.Listener
	err := to.Do(func() (err error) {
		var config net.ListenConfig
		config.SetMultipathTCP(false) // it must be the overlay that survives
		listener, err = config.Listen(ctx, "tcp", net.JoinHostPort(addr, "0"))
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	keep := func(conn net.Conn, err error) *net.TCPConn {
		tcp, ok := conn.(*net.TCPConn)
		if !ok {
			t.Fatalf("connect to %s: %v", addr, err)
		}
		t.Cleanup(func() { _ = tcp.Close() })
		return tcp
	}
	var dialled net.Conn
	err = from.Do(func() (err error) {
		dialled, err = new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
		return err
	})
	return keep(dialled, err), keep(listener.Accept())
}

func (x *longTransfer) over() bool {
	select {
	case <-x.ended:
		return true
	default:
		return false
	}
}

// awaitProgress waits for the echo of bytes that have yet to be sent.
func (x *longTransfer) awaitProgress(t *testing.T, when string) {
	t.Helper()
	mark := x.sent.bytes.Load()
	labtest.Eventually(t, "the transfer to go on "+when, func() bool { return x.over() || x.received.bytes.Load() > mark })
	if x.over() {
		t.Fatalf("the transfer ended %s: %v", when, x.err)
	}
}

func (x *longTransfer) finish(t *testing.T) {
	t.Helper()
	x.stop()
	labtest.Eventually(t, "the transfer to finish", x.over)
	sent, received := x.sent.bytes.Load(), x.received.bytes.Load()
	if x.err != nil || sent != received || !bytes.Equal(x.sent.hash.Sum(nil), x.received.hash.Sum(nil)) {
		t.Errorf("the %d bytes that came back are not the %d sent; error: %v", received, sent, x.err)
	}
}
