package ringbuf

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"cairn/internal/lab/labtest"
)

// wires is one host with two veth pairs, a0–a1 and b0–b1, and no addresses.
type wires struct {
	t    *testing.T
	host *labtest.Host
}

func newWires(t *testing.T) wires {
	l := labtest.New(t)
	host := l.Host("wires")
	l.Connect(host.End("a0"), host.End("a1"))
	l.Connect(host.End("b0"), host.End("b1"))
	return wires{t, host}
}

func (w wires) link(name string) netlink.Link {
	l, err := w.host.Netlink().LinkByName(name)
	check(w.t, err)
	return l
}

func (w wires) tryBind(u *UMEM, name string, queue int, o Options) (s *Socket, err error) {
	index := w.link(name).Attrs().Index
	w.host.Do(func() error {
		s, err = Bind(u, index, queue, o)
		return nil
	})
	return s, err
}

func (w wires) bind(u *UMEM, name string) *Socket {
	s, err := w.tryBind(u, name, 0, Options{RingSize: 128, BusyPoll: true})
	check(w.t, err)
	return s
}

// testFrame has the EtherType that IEEE 802 keeps for experiments.
func testFrame(n int) []byte {
	return slices.Concat([]byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5}, numbered(uint64(n)), make([]byte, 38+n%1400))
}

// listen binds a socket that receives the test frames arriving at name.
func (w wires) listen(u *UMEM, name string) *Socket {
	s := w.bind(u, name)
	sockets, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.XSKMap, KeySize: 4, ValueSize: 4, MaxEntries: 1})
	check(w.t, err)
	w.t.Cleanup(func() { sockets.Close() })
	check(w.t, sockets.Put(uint32(0), uint32(s.FD())))
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, AttachType: ebpf.AttachXDP, Instructions: asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, 0, asm.Word),
		asm.LoadMem(asm.R3, asm.R1, 4, asm.Word),
		asm.Mov.Imm(asm.R0, 1), // XDP_DROP
		asm.Add.Imm(asm.R2, 14),
		asm.JGT.Reg(asm.R2, asm.R3, "exit"),
		asm.LoadMem(asm.R2, asm.R2, -1, asm.Byte),
		asm.JNE.Imm(asm.R2, 0xb5, "exit"),
		asm.LoadMapPtr(asm.R1, sockets.FD()),
		asm.Mov.Imm(asm.R2, 0),
		asm.Mov.Imm(asm.R3, 0),
		asm.FnRedirectMap.Call(),
		asm.Return().WithSymbol("exit"),
	}})
	check(w.t, err)
	defer program.Close()
	index := w.link(name).Attrs().Index
	w.host.Do(func() error {
		attached, err := link.AttachXDP(link.XDPOptions{Program: program, Interface: index, Flags: link.XDPDriverMode})
		if err == nil {
			w.t.Cleanup(func() { attached.Close() })
		}
		return err
	})
	return s
}

// queue gives s count test frames, numbered from first.
func queue(t *testing.T, s *Socket, first, count int) {
	for n := first; n < first+count; n++ {
		addr, ok := s.umem.Alloc()
		equal(t, "a frame is free", ok, true)
		length := copy(s.umem.Bytes()[addr:], testFrame(n))
		equal(t, "queued", s.Transmit([]Desc{{Addr: addr, Len: uint32(length)}}), 1)
	}
}

func drain(t *testing.T, s *Socket) {
	labtest.Eventually(t, "every frame completes", func() bool {
		check(t, s.Flush())
		return s.Pending() == 0
	})
}

func receive(t *testing.T, s *Socket, count int) []Desc {
	batch, n := make([]Desc, count), 0
	labtest.Eventually(t, "the frames arrive", func() bool {
		n += s.Receive(batch[n:])
		return n == count
	})
	s.Receive(nil)
	return batch
}

// expect requires the test frames numbered from first, in any order.
func expect(t *testing.T, s *Socket, first, count int) {
	var got [][]byte
	for _, d := range receive(t, s, count) {
		equal(t, "offset in the frame", d.Addr%2048, Headroom)
		got = append(got, slices.Clone(s.umem.packet(d)))
		s.umem.Free(d.Addr)
	}
	slices.SortFunc(got, bytes.Compare)
	for i, frame := range got {
		equal(t, "frame", string(frame), string(testFrame(first+i)))
	}
}

func stats(t *testing.T, s *Socket) Stats {
	got, err := s.Stats()
	check(t, err)
	return got
}

func TestForwardAcrossASharedUMEM(t *testing.T) {
	w, u := newWires(t), newUMEM(t, 1024)
	source, in, out, sink := w.bind(u, "a0"), w.listen(u, "a1"), w.bind(u, "b0"), w.listen(u, "b1")
	equal(t, "zero-copy", in.zeroCopy, false)
	for first := 0; first < 2000; first += 80 {
		queue(t, source, first, 80)
		drain(t, source)
		equal(t, "forwarded", out.Transmit(receive(t, in, 80)), 80)
		drain(t, out)
		expect(t, sink, first, 80)
	}
	equal(t, "busy polling on veth", in.polling, pollNever)
	for _, s := range []*Socket{source, in, out, sink} {
		check(t, s.Close())
	}
	expectWhole(t, u)
}

func TestSharingOutlivesTheFirstSocket(t *testing.T) {
	w, u := newWires(t), newUMEM(t, 512)
	source, sink := w.bind(u, "a0"), w.listen(u, "a1")
	for round := range 3 {
		queue(t, source, 0, 10) // closed with frames in its TX ring
		check(t, source.Close())
		source = w.bind(u, "a0") // the queue is still busy
		queue(t, source, round, 20)
		drain(t, source)
		expect(t, sink, round, 20)
	}
	check(t, errors.Join(source.Close(), sink.Close()))
	expectWhole(t, u)
}

// Ports of different modes register the same memory twice. veth has only one
// mode, so the first socket is made to claim the other.
func TestSecondRegistrationOfTheSameMemory(t *testing.T) {
	w, u := newWires(t), newUMEM(t, 1024)
	in := w.listen(u, "a1")
	in.zeroCopy = true
	source, out, sink := w.bind(u, "a0"), w.bind(u, "b0"), w.listen(u, "b1")
	queue(t, source, 0, 20)
	drain(t, source)
	equal(t, "forwarded", out.Transmit(receive(t, in, 20)), 20)
	drain(t, out)
	expect(t, sink, 0, 20)
}

func TestOverloadIsCounted(t *testing.T) {
	w, u := newWires(t), newUMEM(t, 512)
	source, sink := w.bind(u, "a0"), w.listen(u, "a1")
	for range 2 {
		queue(t, source, 0, 100)
		drain(t, source)
	}
	labtest.Eventually(t, "the excess is counted", func() bool { return stats(t, sink).RxDropped == 200-128 })
	check(t, errors.Join(source.Close(), sink.Close())) // with a full RX ring
	equal(t, "drops after closing", stats(t, sink).RxDropped, 200)
	expectWhole(t, u)
}

func TestLinkFaults(t *testing.T) {
	w, u := newWires(t), newUMEM(t, 512)
	s, nl := w.bind(u, "a0"), w.host.Netlink()

	check(t, nl.LinkSetDown(w.link("a1")))
	queue(t, s, 0, 50)
	drain(t, s)
	equal(t, "dropped with no carrier", stats(t, s).TxDropped, 50)

	check(t, nl.LinkSetDown(w.link("a0")))
	queue(t, s, 0, 10)
	equal(t, "flush", s.Flush(), ErrLinkDown)
	equal(t, "unsent", s.Unsent(), 10)
	equal(t, "gone when only down", s.Gone(), false)

	sink := w.listen(u, "a1")
	check(t, errors.Join(nl.LinkSetUp(w.link("a1")), nl.LinkSetUp(w.link("a0"))))
	drain(t, s)
	expect(t, sink, 0, 10)

	queue(t, s, 0, 10)
	check(t, nl.LinkDel(w.link("a0")))
	equal(t, "flush", s.Flush(), ErrDeviceGone)
	equal(t, "gone", s.Gone() && sink.Gone(), true)
	equal(t, "gone when asked again", s.Gone(), true)

	other := w.bind(u, "b0") // beside two sockets that can no longer share
	queue(t, other, 0, 10)
	drain(t, other)
	check(t, errors.Join(s.Close(), sink.Close(), other.Close()))
	equal(t, "dropped, with those left in the ring", stats(t, s).TxDropped, 60)
	expectWhole(t, u)
}

func TestRefusedBindLeavesNothing(t *testing.T) {
	w, u := newWires(t), newUMEM(t, 64)
	descriptors := func() int {
		open, err := os.ReadDir("/proc/self/fd")
		check(t, err)
		return len(open)
	}
	before := descriptors()
	for _, c := range []struct {
		queue   int
		options Options
		want    error
	}{
		{0, Options{ZeroCopy: true}, unix.EOPNOTSUPP},
		{7, Options{}, unix.EINVAL},
		{0, Options{RingSize: 100}, unix.EINVAL},
	} {
		if _, err := w.tryBind(u, "a0", c.queue, c.options); !errors.Is(err, c.want) {
			t.Errorf("%+v: %v", c, err)
		}
		expectWhole(t, u)
	}
	if after := descriptors(); after > before {
		t.Errorf("%d descriptors leaked", after-before)
	}
}

func TestWatchReportsAQueueStillInUse(t *testing.T) {
	w, u := newWires(t), newUMEM(t, 512)
	s := w.bind(u, "a0")
	at := unix.SockaddrXDP{Ifindex: uint32(w.link("a0").Attrs().Index)}
	var early *queueWatch
	w.host.Do(func() (err error) {
		if early, err = newQueueWatch(at); err == nil {
			s.watch, err = newQueueWatch(at)
		}
		return err
	})
	if err := early.wait(u); !errors.Is(err, unix.EBUSY) {
		t.Errorf("with the socket open: %v", err)
	}
	check(t, s.Close())
	expectWhole(t, u)
}

func TestStatsRaceWithClose(t *testing.T) {
	s := newWires(t).bind(newUMEM(t, 256), "a0")
	result := make(chan error)
	go func() {
		var err error
		for i := 0; i < 10_000 && err == nil; i++ {
			_, err = s.Stats()
		}
		result <- err
	}()
	check(t, s.Close())
	check(t, <-result)
}
