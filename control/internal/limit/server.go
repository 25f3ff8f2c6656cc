package limit

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// MaxConnections is for each listener. As many again are kept for
	// surplusTime, to be told why they are refused.
	MaxConnections = 256
	surplusTime    = 5 * time.Second

	maxHeaderBytes = 64 << 10
	headerTime     = 10 * time.Second
	idleTime       = 2 * time.Minute
	answerPause    = time.Minute
	answerStep     = 64 << 10 // bytes that a caller must take between pauses
)

// A Refuser answers a request with an error.
type Refuser func(http.ResponseWriter, *http.Request, error)

// Serve runs a server within the limits, until it is closed.
func (c *Counter) Serve(server *http.Server, l net.Listener, refuse Refuser) error {
	server.MaxHeaderBytes, server.ReadHeaderTimeout, server.ReadTimeout, server.IdleTimeout = maxHeaderBytes, headerTime, bodyTime, idleTime
	server.ConnContext = func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) }
	server.ConnState = func(c net.Conn, state http.ConnState) { c.(*conn).enter(state) }
	handler := server.Handler
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := connOf(r.Context())
		if c.unparsed, c.pause = false, answerPause; !c.surplus {
			handler.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Connection", "close")
		refuse(w, r, errCrowded)
	})
	return server.Serve(&listener{Listener: l, counter: c})
}

// errCrowded is no Refusal, since its connection has been counted.
var errCrowded = errors.New("the daemon has too many connections open; close some, and try again")

// AtOnce lets a handler serve only so many requests at a time.
func AtOnce(kind Kind, most int, handler http.Handler, refuse Refuser) http.Handler {
	seats := make(chan struct{}, most)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case seats <- struct{}{}:
			defer func() { <-seats }()
			handler.ServeHTTP(w, r)
		default:
			refuse(w, r, Refuse(kind, "%d %s are under way, the most at one time; try again when one has ended", most, kind))
		}
	})
}

// AllowPause sets how long a request's caller may leave the answer unread. Zero
// is for ever.
func AllowPause(ctx context.Context, pause time.Duration) {
	if c := connOf(ctx); c != nil {
		c.pause = pause
	}
}

type listener struct {
	net.Listener
	counter       *Counter
	open, surplus atomic.Int32
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c, among := &conn{Conn: accepted, counter: l.counter, pause: answerPause}, &l.open
		if l.open.Load() >= MaxConnections {
			c.count(Connections)
			c.surplus, among = true, &l.surplus
		}
		if among.Load() >= MaxConnections {
			accepted.Close()
			continue
		}
		among.Add(1)
		c.leave = sync.OnceFunc(func() { among.Add(-1) })
		if c.surplus {
			time.AfterFunc(surplusTime, func() { c.Close() })
		}
		return c, nil
	}
}

type connKey struct{}

func connOf(ctx context.Context) *conn {
	c, _ := ctx.Value(connKey{}).(*conn)
	return c
}

type conn struct {
	net.Conn
	counter *Counter
	surplus bool
	leave   func()

	// These belong to the goroutine that serves the connection.
	pause    time.Duration
	unparsed bool // a request has begun, and reached no handler
}

func (c *conn) count(kind Kind) { c.counter.refused[kind].Add(1) }

// enter counts the headers that net/http refuses by itself: those too long, too
// slow or malformed.
func (c *conn) enter(state http.ConnState) {
	if state == http.StateClosed && c.unparsed {
		c.count(Header)
	}
	c.unparsed = state == http.StateActive
}

func (c *conn) Write(p []byte) (written int, _ error) {
	for step := range slices.Chunk(p, answerStep) {
		var deadline time.Time
		if c.pause > 0 {
			deadline = time.Now().Add(c.pause)
		}
		_ = c.SetWriteDeadline(deadline) // if it is closed, the write says so
		n, err := c.Conn.Write(step)
		if written += n; errors.Is(err, os.ErrDeadlineExceeded) {
			c.count(Stall)
		}
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

func (c *conn) Close() error {
	c.leave()
	return c.Conn.Close()
}
