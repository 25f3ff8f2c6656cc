package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/ringbuf"
)

// Message is a copy of some bytes on their way to or from a worker. The ring
// that carries it says what they are.
type Message struct {
	from     netip.AddrPort
	to       netip.Addr
	kind     fib.PuntKind
	stranger bool
	arrival  uint8
	Port     uint8
	size     uint16
	data     [4096 - 64]byte
}

// Bytes returns the contents.
func (m *Message) Bytes() []byte { return m.data[:m.size] }

// Punt returns a message that Ring.Punt wrote. Its Packet lasts as long as m.
func (m *Message) Punt() fib.Punt {
	return fib.Punt{Kind: m.kind, Stranger: m.stranger, Arrival: m.arrival, Port: int(m.Port), From: m.from, To: m.to, Packet: m.Bytes()}
}

// Ring is a bounded queue from one goroutine to another. It never blocks.
type Ring struct {
	*ringbuf.SPSC[Message]
	size int
}

// NewRing returns a ring of size messages, a power of two.
func NewRing(size int) *Ring { return &Ring{ringbuf.NewSPSC[Message](size), size} }

// admits keeps a sixteenth of the ring free for each rank above this one.
func (r *Ring) admits(k rank) bool { return r.Len() < r.size-int(topRank-k)*r.size/16 }

// halfAdmits is admits for what is less urgent, and leaves half the ring alone.
func (r *Ring) halfAdmits(k rank) bool { return r.Len() < r.size/2-int(topRank-k)*r.size/16 }

// Put copies data into the ring, and reports whether there was room.
func (r *Ring) Put(port uint8, data []byte) bool {
	return r.Punt(fib.Punt{Port: int(port), Packet: data})
}

// Punt is Put for a request to the control plane.
func (r *Ring) Punt(p fib.Punt) bool {
	m := r.Reserve()
	if m == nil || len(p.Packet) > len(m.data) {
		return false
	}
	m.kind, m.stranger, m.arrival, m.from, m.to = p.Kind, p.Stranger, p.Arrival, p.From, p.To
	m.Port, m.size = uint8(p.Port), uint16(copy(m.data[:], p.Packet))
	r.Commit()
	return true
}

// Drain passes up to limit messages to take, and returns how many there were.
func (r *Ring) Drain(limit int, take func(*Message)) (n int) {
	for ; n < limit; n++ {
		m := r.Peek()
		if m == nil {
			break
		}
		take(m)
		r.Release()
	}
	return n
}

// HasMessages reports whether the pipeline's rings have anything for their
// readers. Any goroutine may call it.
func (p *Pipeline) HasMessages() bool {
	return p.Punts.Len() > 0 || (p.Host != nil && p.Host.Len() > 0)
}
