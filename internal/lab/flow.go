package lab

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// FlowOptions shape a Flow. The zero value is a gentle one.
type FlowOptions struct {
	Interval time.Duration // between datagrams; 5 ms if unset
	Size     int           // of each payload, 12 at least; 64 if unset
	Ports    int           // source ports that take turns, to meet every member of an ECMP set
	Echo     bool          // a datagram has arrived only when it is back
}

// flowLimit ends a flow that nobody stops.
const flowLimit = 30 * time.Minute

// A Flow is a run of numbered UDP datagrams, each of which its receiver checks.
type Flow struct {
	FlowOptions
	id                     uint64
	stopSending, stop      context.CancelFunc
	sending, receiving     sync.WaitGroup
	mu                     sync.Mutex
	arrivals               []time.Time // by number; zero until then
	arrived, twice, broken int
}

// A Tally is what became of a Flow's datagrams.
type Tally struct {
	Sent, Lost, Duplicated int
	Damaged                int // changed on the way, or meant for somebody else
}

// Flow sends to addr, which the host to holds, until Stop.
func (h *Host) Flow(to *Host, addr string, o FlowOptions) (_ *Flow, err error) {
	o.Interval, o.Size, o.Ports = cmp.Or(o.Interval, 5*time.Millisecond), cmp.Or(o.Size, 64), cmp.Or(o.Ports, 1)
	f := &Flow{FlowOptions: o, id: rand.Uint64()}
	open, stop := context.WithCancel(context.Background())
	sending, stopSending := context.WithTimeout(open, flowLimit)
	f.stop, f.stopSending = stop, stopSending
	defer func() {
		if err != nil {
			f.Stop(0)
		}
	}()

	far, err := f.listen(open, to, addr, o.Echo)
	if err != nil {
		return nil, err
	}
	anywhere := "::"
	if netip.MustParseAddr(addr).Is4() {
		anywhere = "0.0.0.0"
	}
	senders := make([]*net.UDPConn, o.Ports)
	for i := range senders {
		if senders[i], err = f.listen(open, h, anywhere, false); err != nil {
			return nil, err
		}
	}
	f.sending.Go(func() { f.send(sending, senders, far.LocalAddr()) })
	return f, nil
}

func (f *Flow) listen(ctx context.Context, h *Host, addr string, echo bool) (*net.UDPConn, error) {
	conn, err := h.ListenUDP(net.JoinHostPort(addr, "0"))
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	f.receiving.Go(func() {
		for buffer := make([]byte, f.Size+1); ; {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			switch {
			case err != nil:
				return
			case echo:
				_, _ = conn.WriteToUDPAddrPort(buffer[:n], from) // a failure is a loss
			default:
				f.receive(buffer[:n])
			}
		}
	})
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	// A reader that is kept waiting must not look like a router that loses packets.
	return conn, raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20) })
}

func (f *Flow) datagram(number uint32) []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 0, f.Size+8), number)
	for filler := rand.NewPCG(f.id, uint64(number)); len(b) < f.Size; {
		b = binary.BigEndian.AppendUint64(b, filler.Uint64())
	}
	return b[:f.Size]
}

func (f *Flow) send(ctx context.Context, from []*net.UDPConn, to net.Addr) {
	ticker := time.NewTicker(f.Interval)
	defer ticker.Stop()
	for n := 0; ctx.Err() == nil; n++ {
		f.mu.Lock()
		f.arrivals = append(f.arrivals, time.Time{})
		f.mu.Unlock()
		_, _ = from[n%len(from)].WriteTo(f.datagram(uint32(n)), to) // a failure is a loss
		<-ticker.C
	}
}

func (f *Flow) receive(b []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(b) != f.Size || !bytes.Equal(b, f.datagram(binary.BigEndian.Uint32(b))) {
		f.broken++
	} else if at := &f.arrivals[binary.BigEndian.Uint32(b)]; at.IsZero() {
		*at = time.Now()
		f.arrived++
	} else {
		f.twice++
	}
}

// Tally counts what is still on its way as lost.
func (f *Flow) Tally() Tally {
	f.mu.Lock()
	defer f.mu.Unlock()
	return Tally{Sent: len(f.arrivals), Lost: len(f.arrivals) - f.arrived, Duplicated: f.twice, Damaged: f.broken}
}

// Arrivals returns when each datagram from a number on arrived, or the zero time.
func (f *Flow) Arrivals(from int) []time.Time {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.arrivals[from:])
}

// AwaitRun waits until n datagrams in a row, all sent from now on, have
// arrived. It returns the last one's number.
func (f *Flow) AwaitRun(n int) (last int, err error) {
	first := f.Tally().Sent
	err = Await("a flow's datagrams to arrive", func() bool {
		run := 0
		for i, at := range f.Arrivals(first) {
			if run++; at.IsZero() {
				run = 0
			} else if run == n {
				last = first + i
				return true
			}
		}
		return false
	})
	return last, err
}

// Stop ends the flow, and waits up to grace for what is still on its way.
func (f *Flow) Stop(grace time.Duration) Tally {
	f.stopSending()
	f.sending.Wait()
	for deadline := time.Now().Add(grace); f.Tally().Lost > 0 && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
	f.stop()
	f.receiving.Wait()
	return f.Tally()
}
