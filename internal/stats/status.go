package stats

import "time"

// Status is a dataplane at one moment.
type Status struct {
	Counters  Set // summed over the workers
	Ports     []Port
	Workers   []Worker
	MaxMTU    int   // the longest packet that a frame holds
	SpareCPUs []int // where other work belongs; nil for anywhere
}

// Port is an interface that workers serve. While it is detached it has only a
// name, a problem and its counts.
type Port struct {
	Name, Driver string
	Index        int
	Mode         string // as bound
	Queues       int
	Problem      string // why it is detached or limited, and the cure
	// Packets that the kernel lost before a worker saw them, or after.
	KernelRxDropped, KernelRxRingFull, KernelTxDropped uint64
}

// Worker is one forwarding thread.
type Worker struct {
	CPU      int
	Stuck    bool // awake or woken, yet not through a round for five seconds
	Counters Set
	Queues   []Queue
	// LostFrames are neither free, nor with a socket, nor held. Any is a bug.
	LostFrames int
	// Of the time that it has run, Busy went on Packets, which count those from
	// other workers and from the host too.
	Running, Busy time.Duration
	Packets       uint64
}

// Queue is a receive queue of one of Status.Ports.
type Queue struct{ Port, Number int }
