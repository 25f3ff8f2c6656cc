package control

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnlyADeadDaemonsSocketIsReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sock")
	other, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err = errors.Join(err, unix.Bind(other, &unix.SockaddrUnix{Name: path}), unix.Listen(other, 0)); err != nil {
		t.Fatal(err)
	}
	// The first try fills the other daemon's queue.
	for range 2 {
		if _, err := listen(path, ""); err == nil || !strings.Contains(err.Error(), "another daemon") {
			t.Fatalf("got %v", err)
		}
	}
	unix.Close(other)
	listener, err := listen(path, "")
	if err != nil {
		t.Fatal(err)
	}
	listener.Close()
}
