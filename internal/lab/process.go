package lab

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"time"
)

// A Process is a program that runs in a host until it is stopped or the lab closes.
type Process struct {
	name    string
	cmd     *exec.Cmd
	logPath string
	done    chan struct{}
	err     error // how it ended; valid once done is closed
}

// stopGrace is how long a process has to obey SIGTERM.
const stopGrace = 20 * time.Second

// Start runs cmd, which came from Command, in the background. Its output goes
// to the host's file NAME.log.
func (h *Host) Start(name string, cmd *exec.Cmd) (*Process, error) {
	p := &Process{name: name + " in " + h.name, cmd: cmd, logPath: h.File(name + ".log"), done: make(chan struct{})}
	log, err := os.Create(p.logPath)
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	cmd.Stdout, cmd.Stderr = log, log

	h.lab.mu.Lock()
	defer h.lab.mu.Unlock()
	cmd.SysProcAttr.Setsid = true // Ctrl-C is for the lab's owner, who stops things in order
	if !h.lab.detached {
		cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	}
	started := make(chan error)
	go p.run(started)
	if err := <-started; err != nil {
		return nil, fmt.Errorf("start %s: %w", p.name, err)
	}
	h.lab.processes = append(h.lab.processes, p)
	return p, os.WriteFile(h.File(name+".pid"), []byte(strconv.Itoa(p.PID())), 0o600)
}

func (p *Process) run(started chan<- error) {
	// The death signal comes when the parent thread ends, so hold on to it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err := p.cmd.Start()
	started <- err
	if err == nil {
		p.err = p.cmd.Wait()
		close(p.done)
	}
}

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log is all that the process has printed so far.
func (p *Process) Log() string {
	text, err := os.ReadFile(p.logPath)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Signal sends the process a signal.
func (p *Process) Signal(sig os.Signal) error { return p.cmd.Process.Signal(sig) }

// Pause stops the process until SIGCONT. A signal takes a moment to reach every thread.
func (p *Process) Pause() error {
	if err := p.Signal(syscall.SIGSTOP); err != nil {
		return err
	}
	return Await(p.name+" to stop", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", p.PID()))
		return !slices.ContainsFunc(threads, func(path string) bool {
			status, err := os.ReadFile(path)
			return err == nil && !bytes.Contains(status, []byte("State:\tT"))
		})
	})
}

// Stop ends the process with SIGTERM, or failing that SIGKILL, and reports how
// it ended. It may be called again.
func (p *Process) Stop() error {
	_ = p.Signal(syscall.SIGTERM) // fails only if it has ended already
	select {
	case <-p.done:
	case <-time.After(stopGrace):
		_ = p.Signal(syscall.SIGKILL)
		<-p.done
	}
	if p.err != nil {
		return fmt.Errorf("%s: %w", p.name, p.err)
	}
	return nil
}

// AwaitSocket waits until the process listens on a Unix socket.
func (p *Process) AwaitSocket(path string) error {
	err := Await(p.name+" to listen", func() bool {
		conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path})
		if err == nil {
			_ = conn.Close()
		}
		return err == nil || p.Exited()
	})
	if p.Exited() {
		err = fmt.Errorf("%s ended at start (%v)", p.name, p.cmd.ProcessState)
	}
	if err != nil {
		return fmt.Errorf("%w; it printed:\n%s", err, p.Log())
	}
	return nil
}

// stopRecorded stops the processes whose ids Start wrote to dir. An id counts
// only while its process is in one of the lab's namespaces: ids are reused.
func stopRecorded(dir string, namespaces []string) error {
	files, err := filepath.Glob(filepath.Join(dir, "*.pid"))
	errs := []error{err}
	for _, file := range files {
		text, _ := os.ReadFile(file) //nolint:gosec // in the lab's own directory
		pid, err := strconv.Atoi(string(text))
		if err != nil || !runsIn(pid, namespaces) {
			continue
		}
		gone := func() bool { return !runsIn(pid, namespaces) }
		if syscall.Kill(pid, syscall.SIGTERM) == nil && Await("a process to stop", gone) != nil {
			errs = append(errs, syscall.Kill(pid, syscall.SIGKILL))
		}
	}
	return errors.Join(errs...)
}

func runsIn(pid int, namespaces []string) bool {
	own, err := os.Stat(fmt.Sprintf("/proc/%d/ns/net", pid))
	return err == nil && slices.ContainsFunc(namespaces, func(path string) bool {
		ns, err := os.Stat(path)
		return err == nil && os.SameFile(own, ns)
	})
}
