package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime/pprof"

	"cairn/bench/internal/measure"
)

// profiler records each row's rounds apart and then merges them, since set-up
// and verification would otherwise fill most of the profile.
type profiler struct {
	file  string // empty for no profile
	parts []string
}

func (p *profiler) around(c measure.Case) measure.Case {
	if p.file == "" {
		return c
	}
	setup := c.Setup
	c.Setup = func() (measure.Sides, error) {
		sides, err := setup()
		if err != nil {
			return sides, err
		}
		closeSides := sides.Close
		if closeSides == nil {
			closeSides = func() error { return nil }
		}
		part, err := os.Create(p.file + "." + c.Name)
		if err != nil {
			return sides, errors.Join(err, closeSides())
		}
		p.parts = append(p.parts, part.Name())
		started := pprof.StartCPUProfile(part)
		sides.Close = func() error {
			pprof.StopCPUProfile()
			return errors.Join(started, part.Close(), closeSides())
		}
		return sides, nil
	}
	return c
}

func (p *profiler) finish() (err error) {
	switch len(p.parts) {
	case 0:
		return nil
	case 1:
		return os.Rename(p.parts[0], p.file)
	}
	args := append([]string{"tool", "pprof", "-proto", "-output", p.file}, p.parts...)
	if output, err := exec.Command("go", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("merge the profiles: %w\n%s", err, output)
	}
	for _, part := range p.parts {
		err = errors.Join(err, os.Remove(part))
	}
	return err
}
