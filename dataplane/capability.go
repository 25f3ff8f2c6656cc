package dataplane

import (
	"fmt"
	"strings"

	"cairn/internal/capability"
)

// checkCapabilities names everything that is missing at once, before any
// interface is touched.
func checkCapabilities() error {
	held, err := capability.Effective()
	if missing := held.Missing(); err == nil && len(missing) > 0 {
		return fmt.Errorf("missing capability %s: run as root, or grant %s", strings.Join(missing, ", "), capability.Daemon)
	}
	return err
}
