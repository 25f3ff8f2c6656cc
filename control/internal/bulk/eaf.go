package bulk

import (
	"fmt"

	"cairn/control/internal/state"
	"cairn/internal/config"
)

// encapsulations are the words that may stand beside an ETR.
var encapsulations = map[string]state.Kind{config.EAFInHeader: state.EAF, config.EAFInIP: state.EAFInIP}

func checkEAF(c *config.Config, key state.Key, t state.Target) error {
	if len(t.Hops) != 1 {
		return fmt.Errorf("%q: an EAF mapping has one ETR; give just one", key)
	}
	return c.CheckEAFMapping(config.EAFMapping{Prefix: key.Prefix(), ETR: t.Hops[0], Encapsulation: config.EAFInHeader})
}
