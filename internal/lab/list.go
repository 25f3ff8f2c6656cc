package lab

import (
	"strconv"
	"strings"
)

// List spells strings as a TOML array, for a configuration.
func List(items ...string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = strconv.Quote(item)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
