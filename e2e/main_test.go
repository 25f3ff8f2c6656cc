package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"cairn/internal/lab"
)

// binary is the cairn under test.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "cairn-e2e")
	if err == nil {
		defer func() { _ = os.RemoveAll(dir) }()
		binary = filepath.Join(dir, "cairn")
		err = errors.Join(build(), os.Chmod(dir, 0o755), os.Chmod(binary, 0o755)) // one test runs it unprivileged
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func build() error {
	// `make test` has built it already, and under sudo the build cache is another.
	if built := os.Getenv("CAIRN_BINARY"); built != "" {
		return exec.Command("cp", built, binary).Run()
	}
	// Under sudo, git refuses to describe a checkout that another user owns.
	cmd := exec.Command("go", "build", "-buildvcs=false", "-trimpath", "-o", binary, "cairn/cmd/cairn")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build cairn: %w\n%s", err, out)
	}
	return nil
}

// A result is how a command ended.
type result struct {
	code           int
	stdout, stderr string
}

// run waits for a command that should end by itself.
func run(t *testing.T, cmd *exec.Cmd) result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	start(t, cmd)
	return result{wait(t, cmd), stdout.String(), stderr.String()}
}

// start starts a command, and ends it if it outlives the test or all patience.
func start(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	watchdog := time.AfterFunc(3*lab.Patience, func() { _ = cmd.Process.Kill() })
	t.Cleanup(func() { watchdog.Reset(0) })
}

// wait returns a started command's exit code.
func wait(t *testing.T, cmd *exec.Cmd) int {
	t.Helper()
	if err := cmd.Wait(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return cmd.ProcessState.ExitCode()
}
