// Package xdp is the program that divides a port's frames between Linux and the
// workers' AF_XDP sockets. It is assembled at run time, so needs no compiler.
//
// Linux gets:
//   - frames that are not addressed to the port's unicast MAC address;
//   - frames that are VLAN-tagged, or neither IPv4 nor IPv6;
//   - packets to multicast, limited broadcast and link-local addresses;
//   - neighbour solicitations and advertisements with hop limit 255;
//   - packets to the host's own addresses, except those of the [Tunnels] that
//     end there and all fragments of those tunnels' protocols.
//
// The socket of the frame's queue gets the rest, truncated IP headers included.
// For the exceptions see [Settings].
package xdp

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

const programName = "cairn"

// Program is the program on one port. The kernel detaches it when the process
// ends, however it ends.
type Program struct {
	settings, sockets *ebpf.Map
	link              link.Link
	readsTags         bool
	current           Settings // mirrors the map
}

// Attach puts the program on an interface of the calling thread's network
// namespace, in the driver or in generic mode. Until a queue has a socket, all
// its frames go to Linux. The error may wrap [ErrOccupied] or [ErrUnsupported].
func Attach(ifindex int, mac [6]byte, queues int, generic bool, locals *Locals) (*Program, error) {
	name, err := vacant(ifindex)
	if err != nil {
		return nil, err
	}
	p, err := newProgram(mac, queues)
	if err != nil {
		return nil, err
	}
	code := p.classifier(locals)

	// Only a program that is bound to its device may read metadata, and only in
	// the driver. Where that is refused, the plain program's verdict stands.
	if !generic && vlanTagFunc() != 0 {
		bound := code
		bound.vlanTagFunc = vlanTagFunc()
		if p.readsTags = p.attach(bound, ifindex, link.XDPDriverMode) == nil; p.readsTags {
			return p, nil
		}
	}
	mode := link.XDPDriverMode
	if generic {
		mode = link.XDPGenericMode
	}
	if err := p.attach(code, ifindex, mode); err != nil {
		return nil, errors.Join(explainAttach(err, name, ifindex, generic), p.Close())
	}
	return p, nil
}

// newProgram makes the maps of a program that is not yet attached.
func newProgram(mac [6]byte, queues int) (*Program, error) {
	if queues < 1 {
		return nil, fmt.Errorf("a port needs at least one queue, not %d", queues)
	}
	sockets, err := newMap(ebpf.MapSpec{Name: "cairn_sockets", Type: ebpf.XSKMap, KeySize: 4, ValueSize: 4, MaxEntries: uint32(queues)})
	if err != nil {
		return nil, err
	}
	p := &Program{sockets: sockets}
	if p.settings, err = newVariable("cairn_settings", binary.Size(p.current)); err == nil {
		err = p.Set(Settings{MAC: mac})
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Program) classifier(locals *Locals) classifier {
	return classifier{settings: p.settings.FD(), sockets: p.sockets.FD(), filter: locals.filter.FD(), addresses: locals.addresses.FD()}
}

func (p *Program) attach(code classifier, ifindex int, mode link.XDPAttachFlags) error {
	program, err := load(code, ifindex)
	if err != nil {
		return err
	}
	defer program.Close() // the link keeps it
	attached, err := link.AttachXDP(link.XDPOptions{Program: program, Interface: ifindex, Flags: mode})
	if err == nil {
		p.link = attached
	}
	return err
}

func load(code classifier, ifindex int) (*ebpf.Program, error) {
	spec := &ebpf.ProgramSpec{
		Name: programName, Type: ebpf.XDP, AttachType: ebpf.AttachXDP, Instructions: code.instructions(),
	}
	if code.vlanTagFunc != 0 {
		spec.Flags, spec.Ifindex = unix.BPF_F_XDP_DEV_BOUND_ONLY, uint32(ifindex)
		spec.License = "Dual MIT/GPL" // the kernel lends its functions only to GPL-compatible programs
	}
	return ebpf.NewProgram(spec)
}

// SetSocket sends a queue's frames to the AF_XDP socket fd, until that is closed.
func (p *Program) SetSocket(queue, fd int) error {
	if err := p.sockets.Put(uint32(queue), uint32(fd)); err != nil {
		return fmt.Errorf("give queue %d its socket: %w", queue, err)
	}
	return nil
}

// RemoveSocket gives a queue's frames back to Linux.
func (p *Program) RemoveSocket(queue int) error {
	if err := p.sockets.Delete(uint32(queue)); err != nil {
		return fmt.Errorf("take queue %d from its socket: %w", queue, err)
	}
	return nil
}

// ReadsStrippedTags reports whether the program asks the driver for a VLAN tag
// that is not in the frame. If not, a frame tagged that way looks untagged.
func (p *Program) ReadsStrippedTags() bool { return p.readsTags }

// Close detaches the program.
func (p *Program) Close() error {
	var err error
	if p.link != nil {
		// A child process between fork and exec shares the descriptor, so
		// closing alone may detach late.
		err = errors.Join(p.link.Detach(), p.link.Close())
		p.link = nil
	}
	return errors.Join(err, p.settings.Close(), p.sockets.Close())
}

func newMap(spec ebpf.MapSpec) (*ebpf.Map, error) {
	m, err := ebpf.NewMap(&spec)
	switch {
	case err == nil:
		return m, nil
	case errors.Is(err, unix.EPERM):
		return nil, errCapabilities
	}
	return nil, fmt.Errorf("create BPF map %s: %w", spec.Name, err)
}

// newVariable makes a map of one value, which a program addresses with no lookup.
func newVariable(name string, size int) (*ebpf.Map, error) {
	return newMap(ebpf.MapSpec{Name: name, Type: ebpf.Array, KeySize: 4, ValueSize: uint32(size), MaxEntries: 1})
}
