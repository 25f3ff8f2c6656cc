package ringbuf

import "golang.org/x/sys/unix"

// Device plays the kernel's part on the rings of a loopback socket. One
// goroutine at a time may use it, which need not be the socket's. It must not
// be used once the socket is closed.
type Device struct {
	fill       ring[uint64]
	rx         ring[Desc]
	tx         ring[Desc]
	completion ring[uint64]

	socket    *Socket
	mem       []byte
	maxLength int
}

// NewLoopback returns a socket whose rings lead to a [Device] in memory. It
// needs no privilege and makes no system call. Of the options it uses only
// RingSize, and panics if that is not valid.
func NewLoopback(u *UMEM, o Options) (*Socket, *Device) {
	if err := o.check(); err != nil {
		panic("ringbuf: " + err.Error())
	}
	s := newSocket(u, o)
	s.useMemoryRings()
	d := &Device{
		fill: s.fill.ring, rx: s.rx.ring, tx: s.tx.ring, completion: s.completion.ring,
		socket: s, mem: u.mem, maxLength: u.FrameSize() - Headroom,
	}
	s.fill.lend(u, s.id, s.size)
	return s, d
}

func (s *Socket) useMemoryRings() {
	s.fill.ring, s.rx.ring = memoryRing[uint64](s.size), memoryRing[Desc](s.size)
	s.tx.ring, s.completion.ring = memoryRing[Desc](s.size), memoryRing[uint64](s.size)
}

// memoryRing gives each shared word a cache line, as the kernel does.
func memoryRing[T any](size int) ring[T] {
	at := unix.XDPRingOffset{Producer: 0, Consumer: cacheLine, Flags: 2 * cacheLine, Desc: 3 * cacheLine}
	return newRing[T](make([]byte, ringBytes[T](at, size)), at, size)
}

// Deliver copies packets to the socket until it has no frame left for one, and
// returns how many it took. A packet too long for a frame is taken, dropped
// and counted in [Stats.RxDropped].
func (d *Device) Deliver(frames [][]byte) int {
	taken := 0
	for _, packet := range frames {
		if d.fill.ready(1) == 0 {
			break
		}
		taken++
		if len(packet) > d.maxLength {
			d.socket.rxDropped.Add(1)
			continue
		}
		addr := d.fill.advance(1)[0] + Headroom
		copy(d.mem[addr:], packet)
		d.rx.advance(1)[0] = Desc{Addr: addr, Len: uint32(len(packet))}
	}
	d.fill.release()
	d.rx.publish()
	return taken
}

// DeliverPacked is a faster [Device.Deliver] for packets of one length that
// start every stride bytes in buf. Both must be positive. It is fastest when
// each packet fits in 64 bytes, or else 128, and buf holds as many from its start.
func (d *Device) DeliverPacked(buf []byte, stride, length int) int {
	if len(buf) < length {
		return 0
	}
	n := d.fill.ready((len(buf)-length)/stride + 1)
	if length > d.maxLength {
		d.socket.rxDropped.Add(uint64(n))
		return n
	}
	short := length <= 64 && (n-1)*stride+64 <= len(buf)
	for done := 0; done < n; {
		// The two rings move in step, so they wrap together.
		frames := d.fill.advance(n - done)
		descs := d.rx.advance(len(frames))
		for i, frame := range frames {
			descs[i] = Desc{Addr: frame + Headroom, Len: uint32(length)}
		}
		if short {
			copyShort(d.mem, descs, buf[done*stride:], stride)
		} else {
			i := 0
			if length <= 128 {
				i = copyTwoLines(d.mem, descs, buf[done*stride:], stride, length)
			}
			for ; i < len(descs); i++ {
				copy(d.mem[descs[i].Addr:], buf[(done+i)*stride:][:length])
			}
		}
		done += len(frames)
	}
	d.fill.release()
	d.rx.publish()
	return n
}

// copyShort copies 64 bytes for each packet, in pieces that compile to single
// moves; one larger assignment would call memmove. Inlined, it spills.
//
//go:noinline
func copyShort(mem []byte, descs []Desc, buf []byte, stride int) {
	from := 0
	for i := range descs {
		addr := descs[i].Addr
		dst, src := (*[64]byte)(mem[addr:addr+64:addr+64]), (*[64]byte)(buf[from:from+64:from+64])
		from += stride
		*(*[16]byte)(dst[0:]) = [16]byte(src[0:])
		*(*[16]byte)(dst[16:]) = [16]byte(src[16:])
		*(*[16]byte)(dst[32:]) = [16]byte(src[32:])
		*(*[16]byte)(dst[48:]) = [16]byte(src[48:])
	}
}

// copyTwoLines is copyShort for packets of up to 128 bytes. It returns how many
// it copied, which leaves out those too near the end of buf.
//
//go:noinline
func copyTwoLines(mem []byte, descs []Desc, buf []byte, stride, length int) int {
	for i := range descs {
		addr, from := descs[i].Addr, i*stride
		if from+128 > len(buf) {
			return i
		}
		dst, src := (*[128]byte)(mem[addr:addr+128:addr+128]), (*[128]byte)(buf[from:from+128:from+128])
		*(*[16]byte)(dst[0:]) = [16]byte(src[0:])
		*(*[16]byte)(dst[16:]) = [16]byte(src[16:])
		*(*[16]byte)(dst[32:]) = [16]byte(src[32:])
		*(*[16]byte)(dst[48:]) = [16]byte(src[48:])
		*(*[16]byte)(dst[64:]) = [16]byte(src[64:])
		*(*[16]byte)(dst[80:]) = [16]byte(src[80:])
		if length > 96 {
			*(*[16]byte)(dst[96:]) = [16]byte(src[96:])
			*(*[16]byte)(dst[112:]) = [16]byte(src[112:])
		}
	}
	return len(descs)
}

// Collect completes every packet that the socket has queued, and returns how
// many. It first shows each to visit, if not nil, which must not keep the slice.
func (d *Device) Collect(visit func(frame []byte)) int {
	n := d.tx.ready(len(d.tx.slots))
	if n == 0 {
		return 0
	}
	for left := n; left > 0; {
		descs := d.tx.advance(left)
		if visit != nil {
			for _, desc := range descs {
				visit(d.mem[desc.Addr:][:desc.Len:desc.Len])
			}
		}
		completed := d.completion.advance(len(descs))[:len(descs)]
		for i := range descs {
			completed[i] = descs[i].Addr
		}
		left -= len(descs)
	}
	d.tx.release()
	d.completion.publish()
	return n
}
