package ringbuf

// fillRing lends empty frames to the kernel. The socket produces.
type fillRing struct{ ring[uint64] }

// lend moves up to n free frames from u into the ring.
func (r *fillRing) lend(u *UMEM, id holder, n int) {
	keep := max(len(u.free)-n, 0)
	frames := u.free[keep:]
	u.free = u.free[:keep]
	holders, shift := u.holders, u.shift&63 // the mask spares a range check on each shift
	for len(frames) > 0 {
		run := r.advance(len(frames))
		for i, addr := range frames[:len(run)] {
			frame := addr >> shift
			holders[frame] = id
			run[i] = frame << shift
		}
		frames = frames[len(run):]
	}
	r.publish()
}
