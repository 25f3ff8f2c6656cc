// Package nic reads and sets what an AF_XDP program must know about a network
// interface. Every call acts in the calling thread's network namespace.
package nic

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/safchain/ethtool"
)

// Info describes an Ethernet interface.
type Info struct {
	Index    int
	MAC      [6]byte
	MTU      int
	Driver   string // empty if the device does not say
	RxQueues int    // in use, rather than allocated
	TxQueues int

	// PartialChecksums says that the sender may be software on this machine,
	// which can hand over TCP and UDP with the checksum unfinished.
	PartialChecksums bool
}

// virtualDrivers receive packets that may never have crossed a wire.
var virtualDrivers = []string{
	"veth", "tun", "virtio_net", "vif", "xen-netfront", "hv_netvsc", "vmxnet3",
	"netkit", "macvlan", "ipvlan", "bridge", "openvswitch",
}

// Inspect describes the named Ethernet interface.
func Inspect(name string) (Info, error) {
	l, err := findEthernet(name)
	if err != nil {
		return Info{}, err
	}
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return Info{}, fmt.Errorf("inspect interface %q: %w", name, err)
	}
	defer tool.Close()

	info := Info{Index: l.index, MAC: [6]byte(l.address), MTU: l.mtu}
	if driver, err := tool.DriverName(name); err == nil {
		info.Driver = driver
	}
	info.PartialChecksums = slices.Contains(virtualDrivers, info.Driver)
	if info.RxQueues, info.TxQueues = Channels(name); info.RxQueues == 0 {
		info.RxQueues, info.TxQueues = sysfsQueues(l)
	}
	return info, nil
}

// Channels returns the queues in use, or zeros if the driver does not say. It is
// much cheaper than Inspect.
func Channels(name string) (rx, tx int) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return 0, 0
	}
	defer tool.Close()
	channels, err := tool.GetChannels(name)
	rx, tx = int(channels.RxCount+channels.CombinedCount), int(channels.TxCount+channels.CombinedCount)
	if err != nil || rx == 0 || tx == 0 {
		return 0, 0
	}
	return rx, tx
}

func findEthernet(name string) (link, error) {
	links, err := listLinks()
	if err != nil {
		return link{}, err
	}
	problem := "does not exist"
	var choices []string
	for _, l := range links {
		switch {
		case l.name == name && l.ethernet:
			return l, nil
		case l.name == name:
			problem = "is not Ethernet"
		case l.ethernet:
			choices = append(choices, strconv.Quote(l.name))
		}
	}
	if len(choices) == 0 {
		return link{}, fmt.Errorf("interface %q %s, and this network namespace has no Ethernet interface", name, problem)
	}
	return link{}, fmt.Errorf("interface %q %s: use one of %s", name, problem, strings.Join(choices, ", "))
}

// sysfsQueues counts the queues of a driver that reports no channels. /sys
// shows the namespace that mounted it, so it is believed only if it describes
// the same device; otherwise the answer is the one queue that all devices have.
func sysfsQueues(l link) (rx, tx int) {
	dir := filepath.Join("/sys/class/net", l.name)
	says := func(file, want string) bool {
		text, err := os.ReadFile(filepath.Join(dir, file))
		return err == nil && strings.TrimSpace(string(text)) == want
	}
	if says("ifindex", strconv.Itoa(l.index)) && says("address", net.HardwareAddr(l.address).String()) {
		queues, _ := os.ReadDir(filepath.Join(dir, "queues"))
		for _, queue := range queues {
			if strings.HasPrefix(queue.Name(), "rx-") {
				rx++
			} else {
				tx++
			}
		}
	}
	return max(rx, 1), max(tx, 1)
}
