package dataplane

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"cairn/dataplane/internal/pipeline"
	"cairn/internal/header"
)

// hostPort is the tun device between the workers and the host's own stack. It
// goes away with its descriptor, so a crash leaves nothing behind.
type hostPort struct {
	name string
	file *os.File
}

// OpenHostPort makes the tun device, unless it is there, and returns its name.
// It may be called while the workers run.
func (d *Dataplane) OpenHostPort() (string, error) {
	if d.host.Load() == nil {
		host, err := openHostPort()
		if err != nil {
			return "", err
		}
		d.host.Store(host)
		d.running.Go(func() { d.readHost(host) })
	}
	return d.host.Load().name, nil
}

func openHostPort() (*hostPort, error) {
	const path = "/dev/net/tun"
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if errors.Is(err, unix.EACCES) {
		return nil, fmt.Errorf("open %s: %w; let the daemon's user open it, as udev does with mode 0666", path, err)
	} else if err != nil {
		return nil, fmt.Errorf("open %s: %w; run `modprobe tun`, or give the container that device", path, err)
	}
	request, err := unix.NewIfreq("cairn%d")
	if err == nil {
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	}
	if err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("make a tun device: %w", err)
	}
	return &hostPort{name: request.Name(), file: os.NewFile(uintptr(fd), path)}, nil
}

func (d *Dataplane) writeHost(m *pipeline.Message) {
	if host := d.host.Load(); host != nil {
		_, _ = host.file.Write(m.Bytes()) // Linux counts what the device refuses
	}
}

// Originate routes an IP packet as this node's own, and reports whether there
// was room for it; if not, it counts as dropped. An ICMP error may have no source.
func (d *Dataplane) Originate(ip []byte) bool {
	d.originating.Lock()
	defer d.originating.Unlock()
	w := d.workers[0]
	defer w.bell.ring()
	if w.fromHost == nil || !w.fromHost.Put(0, ip) {
		w.refused.Add(1)
		return false
	}
	return true
}

// readHost passes what the host routes into the device to the first worker.
func (d *Dataplane) readHost(host *hostPort) {
	buffer := make([]byte, 1<<16)
	for {
		n, err := host.file.Read(buffer)
		if err != nil {
			return // closed
		}
		// Linux reports its multicast groups on every link; nobody listens here.
		if ip := header.Cut(buffer[:n]); ip != nil && !ip.Dst().IsMulticast() {
			d.Originate(ip)
		}
	}
}
