package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"cairn/internal/lab"
)

// A counter counts and drops the test frames that reach a host. On veth its
// work falls on the contender's CPU, so it does no more than that. It sits at
// tc ingress because XDP on veth would first copy each frame.
type counter struct {
	counts *ebpf.Map
	links  []link.Link
}

func newCounter() (*counter, error) {
	counts, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1})
	return &counter{counts: counts}, err
}

// instructions drop IPv4 frames for this host's MAC address, and count those of
// the test's size.
func (c *counter) instructions() asm.Instructions {
	const (
		length, packetType, protocol = 0, 4, 16 // in struct __sk_buff
		pass, drop                   = 0, 2
		fcsSize                      = 4
	)
	ipv4 := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IP))
	return asm.Instructions{
		asm.Mov.Imm(asm.R0, pass),
		asm.LoadMem(asm.R2, asm.R1, packetType, asm.Word),
		asm.JNE.Imm(asm.R2, unix.PACKET_HOST, "done"),
		asm.LoadMem(asm.R2, asm.R1, protocol, asm.Word),
		asm.JNE.Imm(asm.R2, int32(ipv4), "done"),
		asm.Mov.Imm(asm.R0, drop),
		asm.LoadMem(asm.R2, asm.R1, length, asm.Word),
		asm.JNE.Imm(asm.R2, frameSize-fcsSize, "done"),
		asm.LoadMapValue(asm.R1, c.counts.FD(), 0),
		asm.Mov.Imm(asm.R2, 1),
		asm.StoreXAdd(asm.R1, asm.R2, asm.DWord),
		asm.Return().WithSymbol("done"),
	}
}

func (c *counter) watch(h *lab.Host, name string) error {
	device, err := h.Netlink().LinkByName(name)
	if err != nil {
		return err
	}
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "cairn_count", Type: ebpf.SchedCLS, Instructions: c.instructions()})
	if err != nil {
		return err
	}
	defer program.Close() // the link keeps it
	return h.Do(func() error {
		attached, err := link.AttachTCX(link.TCXOptions{Interface: device.Attrs().Index, Program: program, Attach: ebpf.AttachTCXIngress})
		if err != nil {
			return fmt.Errorf("count frames at the sink (needs Linux 6.6): %w", err)
		}
		c.links = append(c.links, attached)
		return nil
	})
}

func (c *counter) read() (frames uint64, err error) {
	err = c.counts.Lookup(uint32(0), &frames)
	return frames, err
}

func (c *counter) close() error {
	err := c.counts.Close()
	for _, attached := range c.links {
		err = errors.Join(err, attached.Close())
	}
	return err
}
