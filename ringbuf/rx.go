package ringbuf

// rxRing brings received packets from the kernel. The socket consumes.
type rxRing struct{ ring[Desc] }

// take fills dst, which must be no longer than what is ready.
func (r *rxRing) take(u *UMEM, dst []Desc) {
	holders, shift := u.holders, u.shift&63
	for len(dst) > 0 {
		run := r.advance(len(dst))
		copy(dst, run)
		for i := range run {
			holders[run[i].Addr>>shift] = nobody
		}
		dst = dst[len(run):]
	}
	r.release()
}

// Receive stores waiting packets in dst and returns how many. Their frames
// become the caller's. It never blocks; to sleep, poll [Socket.FD] for input
// once Receive has returned 0.
//
// Receive also lends free frames to the kernel for packets to come, and wakes
// or busy-polls the driver when it must.
func (s *Socket) Receive(dst []Desc) int {
	if room := s.size - s.lent(); room >= s.refillAt && len(s.umem.free) > 0 {
		s.fill.lend(s.umem, s.id, room)
	}
	if s.fill.needsWakeup() || s.polling != pollNever && s.shouldBusyPoll() {
		s.wakeReceiver()
	}
	n := s.rx.ready(len(dst))
	if n > 0 {
		s.rx.take(s.umem, dst[:n])
	}
	return n
}

// lent counts the frames in the fill ring, the driver and the RX ring.
func (s *Socket) lent() int { return int(s.fill.next - s.rx.next) }
