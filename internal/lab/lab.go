// Package lab builds throwaway networks out of network namespaces and veth
// pairs, for tests, demos and benchmarks. It needs root and no other program,
// and it never touches the machine's own interfaces.
package lab

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// A Lab is a set of hosts, the processes that run in them, and a directory
// for their files. Labs have unique names, so any number run side by side.
type Lab struct {
	name string

	mu        sync.Mutex
	hosts     []*Host
	processes []*Process
	detached  bool
}

const (
	namePrefix = "cairn-"
	// Not the temporary directory: a Unix socket's path must stay short, and a
	// kept lab should vanish at reboot together with its namespaces.
	labsDir = "/run/cairn-lab"
)

// New makes an empty lab. The caller must Close it.
func New() (*Lab, error) {
	if os.Geteuid() != 0 {
		return nil, errors.New("a lab is made of network namespaces, which need root: run this with sudo")
	}
	if err := os.MkdirAll(labsDir, 0o750); err != nil {
		return nil, fmt.Errorf("make the lab's directory: %w", err)
	}
	for {
		var id [3]byte
		_, _ = rand.Read(id[:]) // never fails
		l := &Lab{name: namePrefix + hex.EncodeToString(id[:])}
		switch err := os.Mkdir(l.Dir(), 0o750); {
		case err == nil:
			return l, nil
		case !errors.Is(err, os.ErrExist):
			return nil, fmt.Errorf("make the lab's directory: %w", err)
		}
	}
}

// Name identifies the lab on this machine, and starts its namespaces' names.
func (l *Lab) Name() string { return l.name }

// Dir holds the lab's configs, logs and sockets until Close.
func (l *Lab) Dir() string { return filepath.Join(labsDir, l.name) }

// Detach lets processes started from now on outlive this one, for a lab that
// is left standing and ended later with Remove.
func (l *Lab) Detach() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.detached = true
}

// Close stops the lab's processes and deletes its hosts and files.
func (l *Lab) Close() error {
	l.mu.Lock()
	hosts, processes := l.hosts, l.processes
	l.hosts, l.processes = nil, nil
	l.mu.Unlock()

	for _, p := range slices.Backward(processes) {
		_ = p.Stop() // whoever cares how it ended has stopped it already
	}
	var errs []error
	for _, h := range hosts {
		errs = append(errs, h.close())
	}
	return errors.Join(append(errs, os.RemoveAll(l.Dir()))...)
}

// Remove ends the lab of the given name that another process left standing.
func Remove(name string) error {
	entries, err := os.ReadDir(labsDir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	var standing []string
	for _, e := range entries {
		standing = append(standing, e.Name())
	}
	if len(standing) == 0 {
		return fmt.Errorf("there is no lab named %q, nor any other", name)
	}
	if !slices.Contains(standing, name) {
		return fmt.Errorf("there is no lab named %q: choose from %s", name, strings.Join(standing, ", "))
	}

	l := &Lab{name: name}
	namespaces, err := filepath.Glob(filepath.Join(namespacesDir, name+"-*"))
	if err != nil {
		return err
	}
	errs := []error{stopRecorded(l.Dir(), namespaces)}
	for _, path := range namespaces {
		errs = append(errs, deleteNamespace(path))
	}
	return errors.Join(append(errs, l.Close())...)
}
