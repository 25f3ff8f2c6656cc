// Package capability knows which Linux capabilities the daemon needs, and how
// to keep them from a child.
package capability

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// Daemon lists every capability that the daemon can use, as setcap spells them.
const Daemon = "cap_net_admin,cap_net_raw,cap_bpf,cap_perfmon,cap_ipc_lock,cap_net_bind_service"

// A Set has a bit for each unix.CAP_ number.
type Set uint64

// Has reports whether the capability is in the set.
func (s Set) Has(capability int) bool { return s>>capability&1 != 0 }

// Missing names the capabilities that the set lacks and forwarding needs.
func (s Set) Missing() (names []string) {
	for _, need := range []struct {
		name string
		any  Set
	}{
		{"CAP_NET_ADMIN", 1 << unix.CAP_NET_ADMIN},
		{"CAP_NET_RAW", 1 << unix.CAP_NET_RAW},
		{"CAP_BPF", 1<<unix.CAP_BPF | 1<<unix.CAP_SYS_ADMIN},
		{"CAP_PERFMON", 1<<unix.CAP_PERFMON | 1<<unix.CAP_SYS_ADMIN},
	} {
		if s&need.any == 0 {
			names = append(names, need.name)
		}
	}
	return names
}

// Effective returns the calling thread's effective set.
func Effective() (Set, error) {
	halves, err := read()
	return Set(halves[0].Effective) | Set(halves[1].Effective)<<32, err
}

func header() *unix.CapUserHeader {
	return &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
}

func read() (halves [2]unix.CapUserData, err error) {
	if err := unix.Capget(header(), &halves[0]); err != nil {
		return halves, fmt.Errorf("read this process's capabilities: %w", err)
	}
	return halves, nil
}
