package capability

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// LimitChildren ensures that program, when the calling thread starts it, holds
// no capability outside keep and can never gain one. Done before exec, that
// covers every thread of the child from its first instruction.
//
// The change is for good, so the thread must be locked and stay locked.
func LimitChildren(program string, keep Set) error {
	halves, err := read()
	if err != nil {
		return err
	}
	// Root's child gets the bounding set. Cutting that alone leaves this thread
	// the right to execute another user's private binary. But Linux refuses to
	// start a program whose file capabilities exceed the bounding set; then, and
	// for other users, no_new_privs holds the child to this thread's own set.
	_, err = unix.Getxattr(program, "security.capability", nil)
	bound := err != nil && Set(halves[0].Effective).Has(unix.CAP_SETPCAP)
	if bound {
		if err := cutBoundingSet(keep); err != nil {
			return err
		}
	}
	for i := range halves {
		half, kept := &halves[i], uint32(keep>>(32*i))
		half.Inheritable &= kept // the ambient set follows
		if !bound {
			half.Permitted &= kept
			half.Effective &= kept
		}
	}
	if err := errors.Join(unix.Capset(header(), &halves[0]), unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)); err != nil {
		return fmt.Errorf("give up capabilities: %w; allow the capset and prctl system calls", err)
	}
	return nil
}

func cutBoundingSet(keep Set) error {
	for capability := range 64 {
		if keep.Has(capability) {
			continue
		}
		// EINVAL is for a capability that this kernel does not have.
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, uintptr(capability), 0, 0, 0); err != nil && !errors.Is(err, unix.EINVAL) {
			return fmt.Errorf("give up capability %d: %w", capability, err)
		}
	}
	return nil
}
