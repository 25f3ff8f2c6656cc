package wire

import (
	"context"
	"encoding/binary"
	"net"
	"slices"
	"sync"
	"time"

	"cairn/internal/lab"
)

const (
	probeInterval = time.Millisecond
	probeLimit    = 5 * time.Minute
	// probeFlows take turns, so that some meet whichever member of an ECMP group fails.
	probeFlows = 16
	// steadyRun is how many echoes in a row show that a path works.
	steadyRun = 300
)

// A probe sends numbered UDP datagrams to an echo, and notes when each returns.
type probe struct {
	stop func()

	mu       sync.Mutex
	returned []time.Time // by number; zero until then
}

func startProbe(from, to *lab.Host, addr string) (*probe, error) {
	ctx, cancel := context.WithTimeout(context.Background(), probeLimit)
	var running sync.WaitGroup
	p := &probe{stop: func() { cancel(); running.Wait() }}
	serve := func(h *lab.Host, addr string, handle func(*net.UDPConn)) (*net.UDPConn, error) {
		conn, err := h.ListenUDP(net.JoinHostPort(addr, "0"))
		if err != nil {
			p.stop()
			return nil, err
		}
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		running.Go(func() { handle(conn) })
		return conn, nil
	}
	far, err := serve(to, addr, echo)
	if err != nil {
		return nil, err
	}
	flows := make([]*net.UDPConn, probeFlows)
	for i := range flows {
		if flows[i], err = serve(from, "0.0.0.0", p.receive); err != nil {
			return nil, err
		}
	}
	running.Go(func() { p.send(ctx, flows, far.LocalAddr()) })
	return p, nil
}

func echo(conn *net.UDPConn) {
	for datagram := make([]byte, 4); ; {
		_, from, err := conn.ReadFromUDPAddrPort(datagram)
		if err != nil {
			return
		}
		_, _ = conn.WriteToUDPAddrPort(datagram, from) // a failure is a loss
	}
}

func (p *probe) send(ctx context.Context, flows []*net.UDPConn, to net.Addr) {
	ticker := time.NewTicker(probeInterval)
	defer ticker.Stop()
	for n := uint32(0); ctx.Err() == nil; n++ {
		<-ticker.C
		p.mu.Lock()
		p.returned = append(p.returned, time.Time{})
		p.mu.Unlock()
		_, _ = flows[n%probeFlows].WriteTo(binary.BigEndian.AppendUint32(nil, n), to) // a failure is a loss
	}
}

func (p *probe) receive(conn *net.UDPConn) {
	for datagram := make([]byte, 4); ; {
		if _, err := conn.Read(datagram); err != nil {
			return
		}
		p.mu.Lock()
		p.returned[binary.BigEndian.Uint32(datagram)] = time.Now()
		p.mu.Unlock()
	}
}

// during returns the outage that an event causes.
func (p *probe) during(event func() error) (time.Duration, error) {
	start, err := p.awaitSteady()
	if err != nil {
		return 0, err
	}
	if err := event(); err != nil {
		return 0, err
	}
	end, err := p.awaitSteady()
	if err != nil {
		return 0, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return outageIn(p.returned[start : end+1]), nil
}

// awaitSteady waits for a steady run of new probes, and returns the last one's number.
func (p *probe) awaitSteady() (last int, err error) {
	p.mu.Lock()
	first := len(p.returned)
	p.mu.Unlock()
	err = await("the probes to return", 50*time.Millisecond, func() (bool, error) {
		p.mu.Lock()
		defer p.mu.Unlock()
		run := 0
		for last = first; last < len(p.returned); last++ {
			if run++; p.returned[last].IsZero() {
				run = 0
			} else if run == steadyRun {
				return true, nil
			}
		}
		return false, nil
	})
	return last, err
}

// outageIn is the time from the echo before the first loss to the one after the
// last, or the longest wait between two echoes if that is more. The first and
// the last probe must have returned.
func outageIn(returned []time.Time) (longest time.Duration) {
	firstLost := slices.IndexFunc(returned, time.Time.IsZero)
	for i := 1; i < len(returned); i++ {
		before := returned[i-1]
		if before.IsZero() {
			before = returned[firstLost-1]
		}
		if !returned[i].IsZero() {
			longest = max(longest, returned[i].Sub(before))
		}
	}
	return longest
}
