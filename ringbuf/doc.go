// Package ringbuf moves Ethernet frames between a network device and a Go
// program over AF_XDP, with no allocation and no copy of its own.
//
// A [UMEM] is a pool of equal frames. A [Socket] binds it to one queue of one
// device through four rings:
//
//	UMEM ─ fill ring ─▶ kernel ─ RX ring ─▶ Receive
//	UMEM ◀─ completion ring ─ kernel ◀─ TX ring ─ Transmit
//
// A frame that one socket received can be transmitted on any other socket of
// the same UMEM. Every frame has one owner at a time: the UMEM, a socket, or
// the caller. The caller gains frames from [Socket.Receive] and [UMEM.Alloc],
// and gives them up with [Socket.Transmit] and [UMEM.Free].
//
// One goroutine owns a UMEM and all its sockets; only [Socket.Stats] and
// [Socket.Gone] may be called from others, but see [UMEM.Delegate]. A socket
// receives once an XDP program redirects frames to its [Socket.FD]; loading that
// program is the caller's job.
//
// [NewLoopback] runs the same rings in memory, for tests and benchmarks, and
// [SPSC] carries values from one goroutine to another.
package ringbuf
