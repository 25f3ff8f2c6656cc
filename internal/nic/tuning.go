package nic

import (
	"fmt"

	"github.com/safchain/ethtool"
)

// Tuning is what ethtool can change about an interface.
type Tuning struct {
	// MaxQueues is the most queues that it can be given, or 0 if their number is fixed.
	MaxQueues int
	// Combined says that queues are set in pairs, rather than for each direction.
	Combined bool
	// Features says which offloads are on, by the kernel's names for them.
	Features map[string]bool
}

// ReadTuning needs no privilege.
func ReadTuning(name string) (Tuning, error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return Tuning{}, fmt.Errorf("inspect interface %q: %w", name, err)
	}
	defer tool.Close()
	var t Tuning
	if channels, err := tool.GetChannels(name); err == nil {
		t.MaxQueues, t.Combined = int(channels.MaxCombined), channels.MaxCombined > 0
		if !t.Combined {
			t.MaxQueues = int(min(channels.MaxRx, channels.MaxTx))
		}
	}
	if t.Features, err = tool.Features(name); err != nil {
		return t, fmt.Errorf("read the offloads of %q: %w", name, err)
	}
	return t, nil
}
