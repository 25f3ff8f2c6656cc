package nic

import (
	"errors"
	"fmt"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"
)

// strippingFeatures move 802.1Q and 802.1ad tags out of received frames.
var strippingFeatures = []string{"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"}

// ShowVLANTags stops the interface from stripping VLAN tags on receipt, which
// would make a tagged frame look untagged to XDP. If it fails, nothing has
// changed.
//
// Call restore, in the same network namespace, to turn back on what was on.
// It follows a renamed interface and does nothing for one that is gone.
func ShowVLANTags(name string) (restore func() error, err error) {
	l, err := findEthernet(name)
	if err != nil {
		return nil, err
	}
	stripping, err := activeFeatures(name, strippingFeatures)
	if err != nil {
		return nil, fmt.Errorf("read the offloads of %q: %w", name, err)
	}
	restore = func() error { return turnBackOn(l.index, stripping) }

	if err := setFeatures(name, stripping, false); errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("turn off VLAN stripping on %q: %w: run as root or grant CAP_NET_ADMIN", name, err)
	} else if err != nil {
		return nil, fmt.Errorf("turn off VLAN stripping on %q: %w", name, err)
	}
	// A driver may accept the request and ignore it.
	stuck, err := activeFeatures(name, stripping)
	if err == nil && len(stuck) > 0 {
		err = fmt.Errorf("its driver keeps %s on, so keep tagged traffic off this link: %w", stuck[0], errors.ErrUnsupported)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("turn off VLAN stripping on %q: %w", name, err), restore())
	}
	return restore, nil
}

func turnBackOn(index int, features []string) error {
	links, err := listLinks()
	if err != nil {
		return err
	}
	for _, l := range links {
		if l.index != index {
			continue
		}
		if err := setFeatures(l.name, features, true); err != nil && !errors.Is(err, unix.ENODEV) {
			return fmt.Errorf("restore VLAN stripping on %q: %w", l.name, err)
		}
	}
	return nil
}

// activeFeatures returns those of features that are on.
func activeFeatures(name string, features []string) ([]string, error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return nil, err
	}
	defer tool.Close()
	state, err := tool.Features(name)
	if err != nil {
		return nil, err
	}
	var active []string
	for _, feature := range features {
		if state[feature] {
			active = append(active, feature)
		}
	}
	return active, nil
}

func setFeatures(name string, features []string, on bool) error {
	if len(features) == 0 {
		return nil
	}
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return err
	}
	defer tool.Close()
	changes := make(map[string]bool)
	for _, feature := range features {
		changes[feature] = on
	}
	return tool.Change(name, changes)
}
