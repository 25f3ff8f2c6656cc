package ringbuf

import "sync/atomic"

// txRing takes packets to the kernel. The socket produces.
type txRing struct{ ring[Desc] }

// put writes descs, for which there must be room, and returns how many. It
// stops at one that is empty or overruns its frame.
func (r *txRing) put(u *UMEM, id holder, descs []Desc) int {
	done := 0
	for done < len(descs) {
		run := r.advance(len(descs) - done)
		n := copyValid(run, descs[done:], u, id)
		done += n
		if n < len(run) {
			r.next -= uint32(len(run) - n)
			break
		}
	}
	return done
}

// copyValid is the inner loop of put. Inlined, it spills its counters to the stack.
//
//go:noinline
func copyValid(dst, src []Desc, u *UMEM, id holder) int {
	holders, shift := u.holders, u.shift&63
	lastByte := uint64(1)<<shift - 1
	for i, d := range src[:len(dst)] {
		if d.Addr&lastByte+uint64(d.Len-1) > lastByte {
			return i
		}
		holders[d.Addr>>shift] = id
		dst[i] = Desc{Addr: d.Addr, Len: d.Len}
	}
	return len(dst)
}

// Transmit queues as many of descs as there is room for, and returns how
// many. Their frames become the socket's; the rest stay the caller's. Call
// [Socket.Flush] to send them.
//
// A packet that is empty or overruns its frame is taken but not sent: its
// frame is freed and [Stats.TxInvalid] counts it. Each address must lie in a
// frame that the caller owns.
func (s *Socket) Transmit(descs []Desc) int {
	if len(descs) > s.size-s.Pending() {
		s.completion.reap(s.umem)
		descs = descs[:min(len(descs), s.size-s.Pending())]
	}
	for rest := descs; ; rest = rest[1:] {
		if rest = rest[s.tx.put(s.umem, s.id, rest):]; len(rest) == 0 {
			break
		}
		// The kernel would skip it without completing it, and leak the frame.
		s.umem.Free(rest[0].Addr)
		s.txInvalid.Add(1)
	}
	s.tx.publish()
	return len(descs)
}

// Pending returns the number of frames queued and not yet back in the UMEM.
func (s *Socket) Pending() int { return int(s.tx.next - s.completion.next) }

// Unsent returns the number of queued frames that the kernel has yet to take.
func (s *Socket) Unsent() int { return int(s.tx.next - atomic.LoadUint32(s.tx.consumer)) }

// Flush has the kernel send what is queued, and frees the frames that it has
// finished with. It never blocks, so call it again while [Socket.Pending] is
// not zero; when it is zero, Flush costs one comparison.
//
// After [ErrLinkDown] the frames stay queued until the link returns. After
// [ErrDeviceGone] only [Socket.Close] frees them.
func (s *Socket) Flush() error {
	if s.tx.next == s.completion.next {
		return nil
	}
	return s.flush()
}

func (s *Socket) flush() error {
	var err error
	if s.shouldKick() {
		err = s.kick()
	}
	if s.completion.reap(s.umem) > 0 {
		s.stalls = 0
	}
	return err
}
