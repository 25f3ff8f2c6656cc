package pipeline

import "cairn/ringbuf"

// Message is a copy of some bytes on their way to or from a worker. The ring
// that carries it says what they are.
type Message struct {
	Port uint8
	size uint16
	data [4096 - 4]byte
}

// Bytes returns the contents.
func (m *Message) Bytes() []byte { return m.data[:m.size] }

// Ring is a bounded queue from one goroutine to another. It never blocks.
type Ring struct {
	*ringbuf.SPSC[Message]
}

// NewRing returns a ring of size messages, a power of two.
func NewRing(size int) *Ring { return &Ring{ringbuf.NewSPSC[Message](size)} }

// Put copies data into the ring, and reports whether there was room.
func (r *Ring) Put(port uint8, data []byte) bool {
	m := r.Reserve()
	if m == nil || len(data) > len(m.data) {
		return false
	}
	m.Port, m.size = port, uint16(copy(m.data[:], data))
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
