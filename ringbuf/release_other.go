//go:build !amd64 || race

package ringbuf

import "sync/atomic"

// storeRelease makes v visible after every earlier load and store.
func storeRelease(p *uint32, v uint32) { atomic.StoreUint32(p, v) }
