package nic

import (
	"strings"
	"testing"

	"github.com/safchain/ethtool"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

func newHost(t *testing.T) *labtest.Host {
	l := labtest.New(t)
	host := l.Host("a")
	l.Connect(host.End("eth0"), l.Host("b").End("eth0"), lab.MTU(3000), lab.Queues(4))
	return host
}

func TestInspectCountsQueuesInUse(t *testing.T) {
	host := newHost(t)
	link, err := host.Netlink().LinkByName("eth0")
	if err != nil {
		t.Fatal(err)
	}
	var got Info
	host.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		if _, err := tool.SetChannels("eth0", ethtool.Channels{RxCount: 3, TxCount: 2}); err != nil {
			return err
		}
		got, err = Inspect("eth0")
		return err
	})
	want := Info{
		Index: link.Attrs().Index, MAC: [6]byte(host.MAC("eth0")), MTU: 3000,
		Driver: "veth", RxQueues: 3, TxQueues: 2, PartialChecksums: true,
	}
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestInspectDriverWithoutChannels(t *testing.T) {
	l := labtest.New(t)
	bridge := l.Bridge("switch", []lab.End{l.Host("a").End("eth0")})
	port, err := bridge.Netlink().LinkByName("port0")
	if err != nil {
		t.Fatal(err)
	}
	master, err := bridge.Netlink().LinkByIndex(port.Attrs().MasterIndex)
	if err != nil {
		t.Fatal(err)
	}
	bridge.Do(func() error {
		got, err := Inspect(master.Attrs().Name)
		if got.Driver != "bridge" || got.RxQueues != 1 || got.TxQueues != 1 {
			t.Errorf("got %+v, want a bridge with one queue", got)
		}
		return err
	})
}

func TestInspectListsTheChoices(t *testing.T) {
	newHost(t).Do(func() error {
		for name, want := range map[string]string{
			"wan9": `interface "wan9" does not exist: use one of "eth0"`,
			"lo":   `interface "lo" is not Ethernet: use one of "eth0"`,
		} {
			if _, err := Inspect(name); err == nil || err.Error() != want {
				t.Errorf("got %v, want %s", err, want)
			}
		}
		return nil
	})
}

func TestShowVLANTagsRestoresOnlyWhatWasOn(t *testing.T) {
	host := newHost(t)
	expect := func(want string) {
		t.Helper()
		var active []string
		host.Do(func() (err error) {
			active, err = activeFeatures("eth0", strippingFeatures)
			return err
		})
		if got := strings.Join(active, " "); got != want {
			t.Fatalf("stripping by %q, want %q", got, want)
		}
	}
	var restore func() error
	show := func() (err error) {
		restore, err = ShowVLANTags("eth0")
		return err
	}
	host.Do(show)
	expect("")
	host.Do(restore)
	expect("rx-vlan-hw-parse rx-vlan-stag-hw-parse")

	host.Do(func() error { return setFeatures("eth0", []string{"rx-vlan-stag-hw-parse"}, false) })
	host.Do(show)
	host.Do(restore)
	expect("rx-vlan-hw-parse")

	link, err := host.Netlink().LinkByName("eth0")
	if err == nil {
		err = host.Netlink().LinkDel(link)
	}
	if err != nil {
		t.Fatal(err)
	}
	host.Do(restore)
}
