package ringbuf

// completionRing brings back transmitted frames. The socket consumes.
type completionRing struct{ ring[uint64] }

// reap frees every frame in the ring, and returns how many.
func (r *completionRing) reap(u *UMEM) int {
	n := r.ready(len(r.slots))
	if n == 0 {
		return 0
	}
	top := len(u.free)
	u.free = u.free[:top+n]
	for dst := u.free[top:]; len(dst) > 0; {
		dst = dst[copy(dst, r.advance(len(dst))):]
	}
	r.release()
	return n
}
