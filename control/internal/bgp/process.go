package bgp

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/capability"
)

const thisBinary = "/proc/self/exe"

// A process is this binary run again as the speaker.
type process struct {
	cmd     *exec.Cmd
	control *os.File // requests one way; replies, logs and heartbeats the other
	routes  *os.File // apart from control, so that back-pressure holds up nothing else
	slate   wire.Slate
	stderr  head // to be read after exited
	exited  chan struct{}
}

// startProcess starts a speaker that is killed when ctx ends.
func startProcess(ctx context.Context, cpus []int, port uint16) (*process, error) {
	control, childControl, err := socketPair()
	if err != nil {
		return nil, err
	}
	defer closeFiles(childControl)
	routes, childRoutes, err := socketPair()
	if err != nil {
		closeFiles(control)
		return nil, err
	}
	defer closeFiles(childRoutes)
	slate, err := wire.NewSlate()
	if err != nil {
		closeFiles(control, routes)
		return nil, err
	}

	cmd := exec.CommandContext(ctx, thisBinary, ChildArg)
	p := &process{cmd: cmd, control: control, routes: routes, slate: slate, exited: make(chan struct{})}
	cmd.Args[0] = os.Args[0]
	// Go listens with MPTCP, whose sockets take neither a TTL nor an MD5 key.
	cmd.Env = append(os.Environ(), "GODEBUG="+strings.TrimPrefix(os.Getenv("GODEBUG")+",multipathtcp=0", ","))
	cmd.ExtraFiles = []*os.File{childControl, childRoutes, slate.File} // wire.ControlFD and so on
	cmd.Stderr = &p.stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}

	started := make(chan error)
	go func() {
		// The child inherits this thread's CPUs and capabilities, and is killed
		// when this thread ends. Left locked, the thread ends with the goroutine.
		runtime.LockOSThread()
		err := confineThread(cpus)
		if err == nil {
			err = capability.LimitChildren(thisBinary, neededFor(port))
		}
		if err == nil {
			err = cmd.Start()
		}
		started <- err
		if err == nil {
			_ = cmd.Wait() // ProcessState has the outcome
			close(p.exited)
		}
	}()
	if err := <-started; err != nil {
		closeFiles(control, routes, slate.File)
		return nil, err
	}
	return p, nil
}

// neededFor returns the capabilities of a speaker that listens on port. TCP-MD5
// and TTL security need none.
func neededFor(port uint16) capability.Set {
	const firstUnprivileged = 1024
	if port >= firstUnprivileged {
		return 0
	}
	return 1 << unix.CAP_NET_BIND_SERVICE
}

func confineThread(cpus []int) error {
	var set unix.CPUSet
	if len(cpus) == 0 {
		set.Fill()
	}
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	if err := unix.SchedSetaffinity(0, &set); err != nil {
		return fmt.Errorf("cannot run on CPUs %v: %w", cpus, err)
	}
	return nil
}

func socketPair() (parent, child *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(fds[0]), "speaker"), os.NewFile(uintptr(fds[1]), "parent"), nil
}

// A head keeps the start of what is written to it: enough for a panic's cause
// and first stack.
type head struct{ strings.Builder }

func (h *head) Write(b []byte) (int, error) {
	const limit = 4096
	h.Builder.Write(b[:min(len(b), limit-h.Len())])
	return len(b), nil
}
