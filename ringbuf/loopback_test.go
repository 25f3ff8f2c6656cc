package ringbuf

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
)

func numbered(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func (u *UMEM) packet(d Desc) []byte { return u.Bytes()[d.Addr:][:d.Len] }

// modelPort is a loopback beside the packets that should be in its rings.
type modelPort struct {
	*Socket
	device  *Device
	in, out []string
}

// newModelPort starts the indices just short of where they wrap.
func newModelPort(u *UMEM) *modelPort {
	s, d := NewLoopback(u, Options{RingSize: 16})
	const shift = 1<<32 - 64
	for _, index := range []*uint32{
		&s.fill.next, &s.rx.next, &s.rx.limit, &s.tx.next, &s.completion.next, &s.completion.limit,
		&d.fill.next, &d.fill.limit, &d.rx.next, &d.tx.next, &d.tx.limit, &d.completion.next,
		s.fill.producer, s.rx.producer, s.tx.producer, s.tx.consumer, s.completion.producer,
	} {
		*index += shift
	}
	return &modelPort{Socket: s, device: d}
}

func TestRandomUseLosesNoFrameOrPacket(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	u := newUMEM(t, 56) // too few to fill every ring
	ports := []*modelPort{newModelPort(u), newModelPort(u), newModelPort(u)}
	var mine []Desc
	collected := 0
	for step := range uint64(100_000) {
		p, n := ports[random.IntN(len(ports))], random.IntN(20)
		switch random.IntN(8) {
		case 0:
			for i := range uint64(n) {
				if packet := numbered(step<<8 | i); p.device.Deliver([][]byte{packet}) == 1 {
					p.in = append(p.in, string(packet))
				}
			}
		case 1:
			batch := make([]Desc, n)
			equal(t, "received", p.Receive(batch), min(n, len(p.in)))
			for _, d := range batch[:min(n, len(p.in))] {
				equal(t, "received packet", string(u.packet(d)), p.in[0])
				p.in, mine = p.in[1:], append(mine, d)
			}
		case 2:
			for _, d := range mine[:p.Transmit(mine[:min(n, len(mine))])] {
				p.out, mine = append(p.out, string(u.packet(d))), mine[1:]
			}
		case 3:
			collected += p.device.Collect(func(packet []byte) {
				equal(t, "sent packet", string(packet), p.out[0])
				p.out = p.out[1:]
			})
		case 4:
			check(t, p.Flush())
			equal(t, "pending", p.Pending(), len(p.out))
		case 5:
			if addr, ok := u.Alloc(); ok {
				mine = append(mine, Desc{Addr: addr, Len: uint32(copy(u.Bytes()[addr:], numbered(step)))})
			}
		case 6:
			if len(mine) > 0 {
				u.Free(mine[0].Addr)
				mine = mine[1:]
			}
		case 7:
			if n == 0 && random.IntN(8) == 0 {
				check(t, p.Close())
				*p = *newModelPort(u)
			}
		}
		equal(t, "unsent", p.Unsent(), len(p.out))
		equal(t, "frames", u.Available()+len(mine)+ports[0].Held()+ports[1].Held()+ports[2].Held(), u.Frames())
	}
	for _, p := range ports {
		check(t, p.Close())
	}
	for _, d := range mine {
		u.Free(d.Addr)
	}
	expectWhole(t, u)
	if collected < 10_000 {
		t.Errorf("only %d packets went all the way", collected)
	}
}

func TestBadLengthsAreCounted(t *testing.T) {
	u := newUMEM(t, 16)
	s, d := NewLoopback(u, Options{RingSize: 8})
	var batch []Desc
	for _, length := range []uint32{0, 2048 - Headroom, 2049 - Headroom, 1, 1 << 31} {
		addr, _ := u.Alloc()
		batch = append(batch, Desc{Addr: addr + Headroom, Len: length})
	}
	equal(t, "taken", s.Transmit(batch), 5)
	equal(t, "sent", d.Collect(nil), 2)
	equal(t, "taken", d.Deliver([][]byte{make([]byte, 1793), make([]byte, 1792)}), 2)
	equal(t, "taken", d.DeliverPacked(make([]byte, 1793), 1793, 1793), 1)
	equal(t, "received", s.Receive(batch), 1)
	u.Free(batch[0].Addr)

	check(t, s.Close())
	stats, err := s.Stats()
	check(t, err)
	equal(t, "stats", stats, Stats{RxDropped: 2, TxInvalid: 3})
	equal(t, "work done when closed", s.Receive(batch)+s.Transmit(batch)+s.Held(), 0)
	expectWhole(t, u)
}

func TestDeliverPacked(t *testing.T) {
	u := newUMEM(t, 32)
	s, d := NewLoopback(u, Options{RingSize: 8})
	buf := make([]byte, 1024)
	_, _ = rand.NewChaCha8([32]byte{}).Read(buf)
	for _, c := range []struct{ size, stride, length, want int }{
		{320, 64, 60, 5}, {316, 64, 60, 5}, {1024, 64, 64, 8}, {700, 100, 90, 7}, {59, 64, 60, 0},
		{400, 80, 65, 5}, {385, 80, 65, 5}, {560, 112, 110, 5}, {640, 128, 128, 5}, {720, 144, 129, 5},
	} {
		equal(t, "delivered", d.DeliverPacked(buf[:c.size:c.size], c.stride, c.length), c.want)
		batch := make([]Desc, 8)
		equal(t, "received", s.Receive(batch), c.want)
		for i, desc := range batch[:c.want] {
			if !bytes.Equal(u.packet(desc), buf[i*c.stride:][:c.length]) {
				t.Errorf("%+v: packet %d differs", c, i)
			}
			u.Free(desc.Addr)
		}
		s.Receive(nil)
	}
}

func TestDeviceOnItsOwnGoroutine(t *testing.T) {
	const count = 20_000
	s, d := NewLoopback(newUMEM(t, 128), Options{RingSize: 64})
	echoes := make(chan []uint64, 1)
	go func() {
		var got []uint64
		for sent := uint64(0); len(got) < count; runtime.Gosched() {
			for sent < count && d.Deliver([][]byte{numbered(sent)}) == 1 {
				sent++
			}
			d.Collect(func(packet []byte) { got = append(got, binary.BigEndian.Uint64(packet)) })
		}
		echoes <- got
	}()
	for batch := make([]Desc, 24); len(echoes) == 0; runtime.Gosched() {
		for rest := batch[:s.Receive(batch)]; len(rest) > 0; runtime.Gosched() {
			rest = rest[s.Transmit(rest):]
		}
		check(t, s.Flush())
	}
	if got := <-echoes; !slices.IsSorted(got) || len(slices.Compact(got)) != count {
		t.Error("packets were lost, repeated or reordered")
	}
}

const echoBatch = 64

// echoLoop returns a function that sends one batch through all four rings.
func echoLoop(t testing.TB) func() {
	s, d := NewLoopback(newUMEM(t, 512), Options{RingSize: 128})
	packets, batch := make([]byte, echoBatch*64), make([]Desc, echoBatch)
	return func() {
		d.DeliverPacked(packets, 64, 60)
		s.Transmit(batch[:s.Receive(batch)])
		if n, err := d.Collect(nil), s.Flush(); n != echoBatch || err != nil {
			t.Fatalf("echoed %d: %v", n, err)
		}
		s.Receive(nil)
	}
}

func TestEchoAllocatesNothing(t *testing.T) {
	equal(t, "allocations", testing.AllocsPerRun(100, echoLoop(t)), 0)
}

func BenchmarkEcho(b *testing.B) {
	echo := echoLoop(b)
	for b.Loop() {
		echo()
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*echoBatch), "ns/frame")
}
