package measure

import (
	"fmt"
	"os"
	"strings"
)

// Memory is what a process holds, in bytes.
type Memory struct{ Resident, Anonymous, Huge int }

// MemoryOf reads a process's memory from its smaps.
func MemoryOf(pid int) (Memory, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid))
	if err != nil {
		return Memory{}, err
	}
	bytes := map[string]int{}
	for line := range strings.Lines(string(text)) {
		var name string
		var kib int
		if _, err := fmt.Sscanf(line, "%s %d kB", &name, &kib); err == nil {
			bytes[name] = kib << 10
		}
	}
	return Memory{bytes["Rss:"], bytes["Anonymous:"], bytes["AnonHugePages:"]}, nil
}
