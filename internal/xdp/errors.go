package xdp

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"cairn/internal/capability"
	"cairn/internal/nic"
)

var (
	// ErrOccupied means that the interface has an XDP program, which stays.
	ErrOccupied = errors.New("another XDP program is attached")
	// ErrUnsupported means that only generic mode can work on the interface as it is.
	ErrUnsupported = errors.New("the driver has no native XDP")

	errCapabilities = fmt.Errorf("load the XDP program: %w: run as root, or grant CAP_BPF, CAP_NET_ADMIN and CAP_PERFMON", unix.EPERM)
)

// vacant returns the name of an interface that has no XDP program in any mode.
func vacant(ifindex int) (string, error) {
	name, id, mode, err := nic.XDP(ifindex)
	if err != nil || id == 0 {
		return name, err
	}
	switch program := nameOf(ebpf.ProgramID(id)); program {
	case programName:
		return name, fmt.Errorf("%w to %s, Cairn's (id %d): another daemon or `cairn gen` has the interface; stop that, or choose another", ErrOccupied, name, id)
	case "":
		return name, fmt.Errorf("%w to %s, id %d: stop what loaded it, which may be another Cairn, or run `ip link set dev %s %s off`", ErrOccupied, name, id, name, mode)
	default:
		return name, fmt.Errorf("%w to %s, %q (id %d): stop what loaded it, or run `ip link set dev %s %s off`", ErrOccupied, name, program, id, name, mode)
	}
}

// nameOf returns nothing without CAP_SYS_ADMIN.
func nameOf(id ebpf.ProgramID) string {
	if program, err := ebpf.NewProgramFromID(id); err == nil {
		defer program.Close()
		if info, err := program.Info(); err == nil {
			return info.Name
		}
	}
	return ""
}

// explainAttach turns the kernel's refusal into a cause and a cure.
func explainAttach(err error, name string, ifindex int, generic bool) error {
	switch {
	case errors.Is(err, unix.EPERM), errors.Is(err, unix.EACCES) && !privileged():
		return errCapabilities
	case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EEXIST):
		if _, err := vacant(ifindex); err != nil {
			return err
		}
		return fmt.Errorf("%w to a device above or below %s: detach it first", ErrOccupied, name)
	case !generic && errors.Is(err, unix.EOPNOTSUPP):
		return fmt.Errorf("%s: %w: use mode \"generic\" or \"auto\"", name, ErrUnsupported)
	case !generic && errors.Is(err, unix.ERANGE):
		return fmt.Errorf("%s: %w at this MTU: lower it, or use mode \"generic\" or \"auto\"", name, ErrUnsupported)
	}
	return fmt.Errorf("attach the XDP program to %s: %w", name, err)
}

// privileged reports whether the verifier lets this thread add a variable to a
// packet pointer, as skipping IPv4 options needs.
func privileged() bool {
	held, err := capability.Effective()
	return err == nil && (held.Has(unix.CAP_SYS_ADMIN) || held.Has(unix.CAP_PERFMON))
}
