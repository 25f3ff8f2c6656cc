package labtest

import (
	"flag"
	"os"
	"regexp"
	"strings"
	"testing"
)

// reexecEnv names the test that a process was started to run.
const reexecEnv = "CAIRN_LAB_TEST"

// Reexec runs the calling test again in a process that is wholly inside a fresh
// host, for code that opens sockets on goroutines or in children of its own.
// Only that process calls body. Its self is the host that it runs in, which
// can be connected to others of l.
func Reexec(t *testing.T, body func(l *Lab, self *Host)) {
	t.Helper()
	l := New(t)
	if os.Getenv(reexecEnv) == t.Name() {
		self, err := l.Adopt("self")
		check(t, err)
		body(l, &Host{self, t})
		return
	}

	program, err := os.Executable()
	check(t, err)
	levels := strings.Split(t.Name(), "/")
	for i, name := range levels {
		levels[i] = "^" + regexp.QuoteMeta(name) + "$"
	}
	args := []string{"-test.v", "-test.run=" + strings.Join(levels, "/")}
	for _, name := range []string{"test.short", "test.timeout", "test.gocoverdir"} {
		args = append(args, "-"+name+"="+flag.Lookup(name).Value.String())
	}
	cmd := l.Host("self").Command(program, args...)
	cmd.Env = append(os.Environ(), reexecEnv+"="+t.Name())
	out, err := cmd.CombinedOutput()
	switch text := string(out); {
	case err == nil && strings.Contains(text, "--- PASS: "+t.Name()+" "):
		t.Log(text)
	case err == nil && strings.Contains(text, "--- SKIP: "+t.Name()+" "):
		t.Skip(text)
	default:
		t.Fatalf("inside the namespace (%v):\n%s", err, text)
	}
}
