package dataplane

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"cairn/internal/config"
)

// allowedCPUs is read once, before any thread is pinned.
var allowedCPUs = func() (cpus []int) {
	var set unix.CPUSet
	_ = unix.SchedGetaffinity(0, &set) // an empty set is reported by chooseCPUs
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}()

// chooseCPUs checks the configured CPUs. With none it takes the last, which is
// the least likely to serve interrupts.
func chooseCPUs(configured []int) ([]int, error) {
	if len(configured) == 0 {
		if len(allowedCPUs) == 0 {
			return nil, errors.New("cannot tell which CPUs this process may use; set dataplane.cpus")
		}
		return allowedCPUs[len(allowedCPUs)-1:], nil
	}
	// Trying is the only true test: isolated CPUs are not in the inherited set.
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked: the thread ends with its affinity
		for _, cpu := range configured {
			if err := pin(0, []int{cpu}); err != nil {
				result <- fmt.Errorf("dataplane.cpus: CPU %d is absent, offline or outside this process's cpuset; choose from %v", cpu, allowedCPUs)
				return
			}
		}
		result <- pin(0, allowedCPUs)
	}()
	return configured, <-result
}

func (d *Dataplane) spins() bool { return d.options.Config.Idle == config.IdleSpin }

// spareCPUs returns where every thread but the workers belongs, or nil for
// anywhere. Workers that sleep share their CPUs rather than leave just one for
// all of BGP and the control plane.
func (d *Dataplane) spareCPUs() []int {
	spare := slices.DeleteFunc(slices.Clone(allowedCPUs), func(cpu int) bool {
		return slices.ContainsFunc(d.workers, func(w *worker) bool { return w.cpu == cpu })
	})
	if len(spare) == 0 || (len(spare) == 1 && !d.spins()) {
		return nil
	}
	return spare
}

// reserveCPUs moves the process's threads off the workers' CPUs; new threads
// inherit that. A busy worker holds a P for good, so it also adds some.
func (d *Dataplane) reserveCPUs() error {
	spare := d.spareCPUs()
	runtime.GOMAXPROCS(len(d.workers) + min(max(len(spare), 2), 8))
	if spare == nil {
		return nil
	}
	threads, err := os.ReadDir("/proc/self/task")
	if err != nil {
		return fmt.Errorf("list this process's threads: %w; mount /proc", err)
	}
	for _, thread := range threads {
		if id, err := strconv.Atoi(thread.Name()); err == nil {
			if err := pin(id, spare); err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
		}
	}
	return nil
}

// pin confines a thread, or the calling one for id 0, to some CPUs.
func pin(id int, cpus []int) error {
	var set unix.CPUSet
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	if err := unix.SchedSetaffinity(id, &set); err != nil {
		return fmt.Errorf("pin a thread to CPUs %v: %w", cpus, err)
	}
	return nil
}
