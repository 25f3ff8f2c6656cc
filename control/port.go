package control

import (
	"slices"
	"sync/atomic"
)

// servedPort is an entry of dataplane.interfaces. It stands for whichever
// interface has its name.
type servedPort struct {
	Name string
	link atomic.Int64 // that interface's index, or zero
}

func servedPorts(names []string) (ports []*servedPort) {
	for _, name := range names {
		ports = append(ports, &servedPort{Name: name})
	}
	return ports
}

// portNamed returns -1 for an interface that is not a port.
func (d *daemon) portNamed(name string) int {
	return slices.IndexFunc(d.ports, func(p *servedPort) bool { return p.Name == name })
}

// linkOf returns the index of a port's interface. Any goroutine may call it.
func (d *daemon) linkOf(port int) int { return int(d.ports[port].link.Load()) }

// portUp reports whether a port is attached, and its link up.
func (d *daemon) portUp(port int) bool { return d.links[d.linkOf(port)].Up }

// followPorts takes note that a port has been attached or detached.
func (d *daemon) followPorts() error {
	d.attached = d.dataplane.Status()
	err := d.applyLinks(d.allLinks)
	if d.overlay != nil && d.overlay.client != nil {
		d.refreshUplinks()
	}
	return err
}
