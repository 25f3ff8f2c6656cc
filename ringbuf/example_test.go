package ringbuf_test

import (
	"fmt"
	"log"

	"cairn/ringbuf"
)

// Forward from one port to another, changing each packet in place. With
// [ringbuf.Bind] for NewLoopback, the same loop runs on real devices.
func Example() {
	umem, err := ringbuf.NewUMEM(256, 2048)
	if err != nil {
		log.Fatal(err)
	}
	defer umem.Close()
	in, left := ringbuf.NewLoopback(umem, ringbuf.Options{RingSize: 64})
	out, right := ringbuf.NewLoopback(umem, ringbuf.Options{RingSize: 64})
	left.Deliver([][]byte{[]byte("first"), []byte("second")})

	batch := make([]ringbuf.Desc, 32)
	batch = batch[:in.Receive(batch)]
	for _, d := range batch {
		packet := umem.Bytes()[d.Addr:][:d.Len]
		packet[0] -= 'a' - 'A'
	}
	for _, refused := range batch[out.Transmit(batch):] {
		umem.Free(refused.Addr)
	}
	if err := out.Flush(); err != nil {
		fmt.Println(err)
	}

	right.Collect(func(packet []byte) { fmt.Printf("%s\n", packet) })
	// Output:
	// First
	// Second
}

func ExampleSPSC() {
	queue := ringbuf.NewSPSC[[2048]byte](8)
	if slot := queue.Reserve(); slot != nil { // in the producer
		copy(slot[:], "hello")
		queue.Commit()
	}
	if slot := queue.Peek(); slot != nil { // in the consumer
		fmt.Printf("%s\n", slot[:5])
		queue.Release()
	}
	// Output: hello
}
