// Package stats names what the workers count.
//
// Every packet is accounted for:
//
//	received + generated = transmitted + consumed + dropped + held
package stats

import "sync/atomic"

// Counter is an index into a Set.
type Counter int

// The counters that belong to no port and no drop reason.
const (
	Generated Counter = iota // made here: errors, fragments, reassembled and host packets
	Consumed                 // ended here: given to the host, fragmented or reassembled
	Held                     // waiting for a neighbour or for fragments; a gauge
	Encapsulated
	Decapsulated
	Fragmented
	Reassembled
	Translated
	Restored
	EAFMarked
	EAFRestored
	ICMPSent
	ICMPLimited
	PuntsLimited // searches for neighbours, and notices, that were withheld
	Batches
	firstDrop
	firstPort = firstDrop + Counter(Drops)
)

// PortCounter is one of the counters that each port has.
type PortCounter int

// The counters of a port. Bytes are those of whole frames without the FCS.
const (
	RxPackets PortCounter = iota
	RxBytes
	TxPackets
	TxBytes
	perPort
)

// Counter returns the counter of packets dropped for this reason.
func (d Drop) Counter() Counter { return firstDrop + Counter(d) }

// Of returns the counter for one port.
func (c PortCounter) Of(port int) Counter { return firstPort + Counter(port*int(perPort)+int(c)) }

// Set holds a value for every counter. A worker increments its own without
// atomics, and publishes it now and then.
type Set []uint64

// NewSet returns zeroed counters for so many ports.
func NewSet(ports int) Set { return make(Set, RxPackets.Of(ports)) }

// Total sums a counter over all ports.
func (s Set) Total(c PortCounter) (sum uint64) {
	for i := c.Of(0); int(i) < len(s); i += Counter(perPort) {
		sum += s[i]
	}
	return sum
}

// Dropped sums the drops of every reason.
func (s Set) Dropped() (sum uint64) {
	for _, n := range s[firstDrop:firstPort] {
		sum += n
	}
	return sum
}

// Shared is the copy of a Set that other goroutines read.
type Shared []atomic.Uint64

// Publish copies the values that have changed.
func (s Shared) Publish(from Set) {
	for i, n := range from {
		if s[i].Load() != n {
			s[i].Store(n)
		}
	}
}

// AddTo adds the published values to sum.
func (s Shared) AddTo(sum Set) {
	for i := range s {
		sum[i] += s[i].Load()
	}
}
