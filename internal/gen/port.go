package gen

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"

	"golang.org/x/sys/unix"

	"cairn/internal/nic"
	"cairn/internal/xdp"
	"cairn/ringbuf"
)

const (
	batch    = 64
	sendRing = 512
	sinkRing = 8192 // rides out some milliseconds in which the sink does not run
)

// A port is an interface with a socket on each of its first queues.
type port struct {
	name    string
	info    nic.Info
	umem    *ringbuf.UMEM
	sockets []*ringbuf.Socket
	locals  *xdp.Locals
	program *xdp.Program
}

func inspect(name string) (*port, error) {
	info, err := nic.Inspect(name)
	return &port{name: name, info: info}, err
}

// attach puts the XDP program on the port. Linux keeps what is addressed to
// the interface itself, apart from test traffic and tunnels.
func (p *port) attach() (err error) {
	own, err := addresses(p.info.Index)
	if err != nil {
		return err
	}
	taken := map[netip.Addr]xdp.Tunnels{}
	for _, addr := range own {
		taken[addr] = xdp.TestTraffic | xdp.TunnelUDP | xdp.TunnelIP
	}
	if p.locals, err = xdp.NewLocals(); err != nil {
		return err
	}
	if err := p.locals.Set(taken); err != nil {
		return err
	}
	for _, generic := range []bool{false, true} {
		p.program, err = xdp.Attach(p.info.Index, p.info.MAC, p.info.RxQueues, generic, p.locals)
		if !errors.Is(err, xdp.ErrUnsupported) {
			break
		}
	}
	return err
}

// bind opens the sockets, in zero-copy mode if the driver has it.
func (p *port) bind(queues, ring int) error {
	frameSize, err := ringbuf.FrameSize(p.info.MTU)
	if err != nil {
		return fmt.Errorf("interface %q: %w", p.name, err)
	}
	if p.umem, err = ringbuf.NewUMEM(queues*ring+sendRing+batch, frameSize); err != nil {
		return err
	}
	options := ringbuf.Options{ZeroCopy: p.program != nil, RingSize: ring}
	for queue := range queues {
		socket, err := ringbuf.Bind(p.umem, p.info.Index, queue, options)
		if err != nil && options.ZeroCopy {
			options.ZeroCopy = false
			socket, err = ringbuf.Bind(p.umem, p.info.Index, queue, options)
		}
		if err != nil {
			return fmt.Errorf("interface %q: %w", p.name, err)
		}
		p.sockets = append(p.sockets, socket)
	}
	return nil
}

// openSender binds the first queue.
func (p *port) openSender() error {
	// Zero-copy drivers send only with a program attached. On veth, which has
	// no zero-copy, one would just slow what comes back.
	if p.info.Driver != "veth" {
		if err := p.attach(); err != nil {
			return err
		}
	}
	return p.bind(1, sendRing)
}

// openSink takes test traffic from every queue.
func (p *port) openSink() error {
	if err := p.attach(); err != nil {
		return err
	}
	if err := p.bind(p.info.RxQueues, sinkRing); err != nil {
		return err
	}
	for queue, socket := range p.sockets {
		if err := p.program.SetSocket(queue, socket.FD()); err != nil {
			return err
		}
	}
	return nil
}

// dropped returns what the kernel has discarded at the port's sockets.
func (p *port) dropped() (rx, tx uint64) {
	for _, socket := range p.sockets {
		stats, _ := socket.Stats() // a device that has gone reports nothing
		rx += stats.RxDropped + stats.RxRingFull
		tx += stats.TxDropped
	}
	return rx, tx
}

func (p *port) close() (err error) {
	if p == nil {
		return nil
	}
	if p.program != nil {
		err = p.program.Close()
	}
	if p.locals != nil {
		err = errors.Join(err, p.locals.Close())
	}
	if p.umem != nil {
		err = errors.Join(err, p.umem.Close())
	}
	return err
}

func addresses(index int) ([]netip.Addr, error) {
	link, err := net.InterfaceByIndex(index)
	if err != nil {
		return nil, err
	}
	list, err := link.Addrs()
	var addrs []netip.Addr
	for _, a := range list {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			addrs = append(addrs, prefix.Addr())
		}
	}
	return addrs, err
}

// AnyCPU leaves a thread to the scheduler.
const AnyCPU = -1

// pin ties the calling goroutine to a CPU for the rest of its life.
func pin(cpu int) error {
	if cpu == AnyCPU {
		return nil
	}
	runtime.LockOSThread() // never unlocked: the thread ends with its affinity
	var set unix.CPUSet
	set.Set(cpu)
	if unix.SchedSetaffinity(0, &set) != nil {
		return fmt.Errorf("CPU %d is absent, offline or outside this process's cpuset; choose another", cpu)
	}
	return nil
}
