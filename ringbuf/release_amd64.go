//go:build !race

package ringbuf

// storeRelease makes v visible after every earlier load and store. On x86 a
// plain store does that, whereas atomic.StoreUint32 is an XCHG, which stalls
// until all the batch's packet writes have left the store buffer. The call
// is the compiler barrier.
//
//go:noinline
func storeRelease(p *uint32, v uint32) { *p = v }
