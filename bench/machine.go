package main

import (
	"errors"
	"fmt"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sampleTime is the least that one sample of a rate takes.
const sampleTime = 150 * time.Millisecond

// cpus are those this process may use, last first: the last is the least likely
// to serve interrupts. Workers and peers run on cpus[0].
var cpus = func() (allowed []int) {
	var set unix.CPUSet
	_ = unix.SchedGetaffinity(0, &set) // pinned reports an empty set
	for cpu := 0; len(allowed) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			allowed = append([]int{cpu}, allowed...)
		}
	}
	return allowed
}()

// pinned runs each job on a CPU of its own, and waits for them all.
func pinned(jobs ...func() error) (err error) {
	if len(jobs) > len(cpus) {
		return fmt.Errorf("this row needs %d CPUs, and may use only %v", len(jobs), cpus)
	}
	done := make(chan error)
	for i, job := range jobs {
		go func() {
			runtime.LockOSThread() // never unlocked: the thread ends with its affinity
			var set unix.CPUSet
			set.Set(cpus[i])
			// The job runs even so, since another may be waiting for it.
			done <- errors.Join(unix.SchedSetaffinity(0, &set), job())
		}()
	}
	for range jobs {
		err = errors.Join(err, <-done)
	}
	return err
}

// nap sleeps in the kernel. With time.Sleep another thread would have to wake a
// pinned one, and might take the worker's CPU to do it.
func nap(d time.Duration) {
	length := unix.NsecToTimespec(int64(d))
	_ = unix.Nanosleep(&length, nil) // callers read the clock again
}

// rate warms up, repeats a pass over so many items for sampleTime, and returns
// millions of items a second. The C peer times itself in the same way.
func rate(items int, pass func()) float64 {
	pass()
	start := time.Now()
	for done := items; ; done += items {
		pass()
		if elapsed := time.Since(start); elapsed >= sampleTime {
			return float64(done) / elapsed.Seconds() / 1e6
		}
	}
}

// hugeSlice returns n values without pointers on transparent huge pages, which
// is where the C peer keeps its input.
func hugeSlice[T any](n int) (values []T, free func() error, err error) {
	const hugePage = 2 << 20
	var value T
	size := n*int(unsafe.Sizeof(value)) + 2*hugePage
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, nil, fmt.Errorf("map %d MiB: %w", size>>20, err)
	}
	_ = unix.Madvise(mem, unix.MADV_HUGEPAGE) // small pages are only slower
	aligned := &mem[-uintptr(unsafe.Pointer(&mem[0]))%hugePage]
	return unsafe.Slice((*T)(unsafe.Pointer(aligned)), n), func() error { return unix.Munmap(mem) }, nil
}
