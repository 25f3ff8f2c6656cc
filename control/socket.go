package control

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

// checkSocketFree refuses to take over a running daemon's socket, or to
// replace a file that is no socket.
func checkSocketFree(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // listening will say if anything but absence is wrong
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("api.socket: %q exists and is not a socket; remove it or choose another path", path)
	}
	conn, err := net.Dial("unix", path)
	switch {
	case errors.Is(err, unix.ECONNREFUSED), errors.Is(err, fs.ErrNotExist):
		return nil
	case err == nil:
		conn.Close()
	case !errors.Is(err, unix.EAGAIN): // which is a listener with a full queue
		return fmt.Errorf("api.socket: cannot tell if a daemon uses it (%w); remove it if none does, or choose another path", err)
	}
	return fmt.Errorf("another daemon answers at %q; stop it, or give this one its own api.socket", path)
}

// listen makes a socket that only its owner and group can open, from the
// moment that it exists.
func listen(path, group string) (net.Listener, error) {
	// Another daemon may have come while this one filled its tables.
	if err := checkSocketFree(path); err != nil {
		return nil, err
	}
	listener, err := replaceSocket(path)
	if err != nil {
		return nil, fmt.Errorf("api.socket: %w; choose a path that this user can write", err)
	}
	if err := giveToGroup(path, group); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

func replaceSocket(path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	defer unix.Umask(unix.Umask(0o117))
	return net.Listen("unix", path)
}

// groupID takes a group's name or number. No group gives -1.
func groupID(group string) (int, error) {
	if group == "" {
		return -1, nil
	}
	id := group
	if named, err := user.LookupGroup(group); err == nil {
		id = named.Gid
	}
	gid, err := strconv.ParseUint(id, 10, 31)
	if err != nil {
		return 0, fmt.Errorf("api.group: /etc/group has no %q; make it with groupadd, or give its number", group)
	}
	return int(gid), nil
}

func giveToGroup(path, group string) error {
	gid, err := groupID(group)
	if err != nil || gid < 0 {
		return err
	}
	if err := os.Lchown(path, -1, gid); err != nil {
		return fmt.Errorf("api.group: %w; make the daemon a member of %q (SupplementaryGroups= under systemd)", err, group)
	}
	return nil
}
