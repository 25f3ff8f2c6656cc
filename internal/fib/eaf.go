package fib

// Core is what a node knows of the network that carries EAF packets.
type Core struct {
	ETR   uint32 // this node's address as an ETR, in host order; zero if it is none
	Ports uint64 // a bit for each port that may bring EAF packets
	// MarkedOnly says that none of them may bring IP in IP for the ETR.
	MarkedOnly bool
}

// Accepts reports whether a port may bring EAF packets.
func (c *Core) Accepts(port uint8) bool { return c.Ports>>(port%MaxPorts)&1 != 0 }

// Unwraps reports whether a port may bring IP in IP for the ETR.
func (c *Core) Unwraps(port uint8) bool { return !c.MarkedOnly && c.Accepts(port) }

// IsETR reports whether an address is the one at which this node is an ETR.
func (c *Core) IsETR(addr uint32) bool { return addr == c.ETR && addr != 0 }

// SetEAF turns EAF on, or with nil, off.
func (w *Writer) SetEAF(c *Core) { w.eaf = c }

// ToETR marks a Tunnel that an EAF mapping chose. An ETR keeps no state for its
// senders, so it is the packet inside that is fragmented, never the outer one.
const ToETR = IPinIP
