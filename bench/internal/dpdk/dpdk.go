// Package dpdk runs the C peer of the in-memory benchmarks: rte_fib, rte_fib6
// and a forwarding loop on them, in a child process that it compiles on demand.
package dpdk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"cairn/bench/internal/measure"
)

// Burst is how many keys or frames the peer takes at once. It must be given
// whole bursts, with a frame every Stride bytes.
const (
	Burst  = 64
	Stride = 64
)

// Hop is a next hop, laid out as struct hop.
type Hop struct {
	MACs      [12]byte
	MTU, Port uint16
}

// Config is what a peer loads.
type Config struct {
	CPU, RingSize int
	Prefixes      []netip.Prefix // of one family
	HopOf         func(netip.Prefix) int
	Hops          []Hop // at most 127, which one-byte entries can name
}

// Peer is a child process that holds one family's table.
type Peer struct {
	process
	widths       []int // log2 of the entry sizes that hold every route
	keys, frames int
}

// Start loads the routes at every entry size that can hold them all.
func Start(c Config) (*Peer, error) {
	folder, err := os.MkdirTemp("", "cairn-bench-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	p := &Peer{}
	if err := p.start(folder, c.CPU); err != nil {
		return nil, err
	}
	var hops [128]Hop // 0 is for no route
	copy(hops[1:], c.Hops)
	payload, err := binary.Append(nil, binary.NativeEndian, hops)
	p.fail(err)
	for _, prefix := range c.Prefixes {
		addr := prefix.Addr().As16()
		payload = append(append(payload, addr[:]...), byte(prefix.Bits()), byte(c.HopOf(prefix)+1))
	}
	v6 := 0
	if c.Prefixes[0].Addr().Is6() {
		v6 = 1
	}
	p.call(opOpen, [3]int{v6, len(c.Prefixes), c.RingSize}, payload)
	for width := v6; width < 4; width++ { // rte_fib6 has no one-byte entries
		if p.call(opBuild, [3]int{width}, nil) == len(c.Prefixes) {
			p.widths = append(p.widths, width)
		}
	}
	if len(p.widths) == 0 {
		p.fail(errors.New("no entry size holds every route"))
	}
	p.fail(p.checkHugePages())
	return p, p.err
}

func (p *Peer) checkHugePages() error {
	use, err := measure.MemoryOf(p.cmd.Process.Pid)
	if err == nil && use.Huge < use.Anonymous/10*9 {
		err = fmt.Errorf("only %d of its %d MiB are on huge pages; it needs transparent huge pages set to madvise or always, and free memory",
			use.Huge>>20, use.Anonymous>>20)
	}
	return err
}

// SetKeys gives the addresses to look up.
func (p *Peer) SetKeys(addrs []netip.Addr) {
	var payload []byte
	for _, addr := range addrs {
		if b := addr.As16(); addr.Is4() {
			payload = binary.NativeEndian.AppendUint32(payload, binary.BigEndian.Uint32(b[12:]))
		} else {
			payload = append(payload, b[:]...)
		}
	}
	p.keys = len(addrs)
	p.call(opKeys, [3]int{p.keys}, payload)
}

// SetFrames gives the frames to forward, which arrive on port 0.
func (p *Peer) SetFrames(packed []byte, length int) {
	p.frames = len(packed) / Stride
	p.call(opFrames, [3]int{p.frames, length}, packed)
}

// Answers returns the hop of each key, or -1.
func (p *Peer) Answers() ([]int, error) {
	p.send(opAnswers, [3]int{}, nil)
	hops := make([]int, p.keys)
	for i, hop := range p.read(make([]byte, p.keys)) {
		hops[i] = int(hop) - 1
	}
	p.result()
	return hops, p.err
}

// Output forwards the frames once. It shows what leaves to visit, and calls
// done after each burst.
func (p *Peer) Output(visit func(port int, frame []byte), done func()) error {
	p.send(opOutput, [3]int{}, nil)
	var buf [1 + 255]byte
	for range p.frames / Burst {
		for p.read(buf[:1])[0] != 0 {
			record := p.read(buf[:1+int(buf[0])])
			visit(int(record[0]), record[1:])
		}
		done()
	}
	p.result()
	return p.err
}

// LookupRate returns millions of lookups a second, over at least so long.
func (p *Peer) LookupRate(d time.Duration) (float64, error) { return p.rate(opTimeLookups, d) }

// ForwardRate returns millions of frames a second, and fails if any is dropped.
func (p *Peer) ForwardRate(d time.Duration) (float64, error) { return p.rate(opTimeForwarding, d) }

func (p *Peer) rate(op uint32, d time.Duration) (float64, error) {
	perSecond := p.call(op, [3]int{int(d.Milliseconds())}, nil)
	return float64(perSecond) / 1e6, p.err
}

// Tune tries every entry size, scalar and AVX-512, with and without prefetch.
// It keeps the setting with the best rate, and describes it.
func (p *Peer) Tune(rate func(time.Duration) (float64, error)) (string, error) {
	const tries = 3 // the best of them, since a disturbance only ever slows one
	var best [3]int
	var most float64
	for range tries {
		for i := range 4 * len(p.widths) {
			setting := [3]int{p.widths[i/4], i / 2 % 2, i % 2}
			if p.call(opSelect, setting, nil) == 0 {
				continue // this CPU has no AVX-512
			}
			got, err := rate(0)
			if err != nil {
				return "", err
			}
			if got > most {
				best, most = setting, got
			}
		}
	}
	p.call(opSelect, best, nil)
	return fmt.Sprintf("%d-byte entries, %s%s", 1<<best[0],
		[]string{"scalar", "AVX-512"}[best[1]], []string{"", ", prefetch"}[best[2]]), p.err
}
