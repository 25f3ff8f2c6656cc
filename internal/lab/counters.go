package lab

import (
	"os"
	"strconv"
	"strings"
)

// Counters returns the statistics of the host's IP stack, under the names that
// nstat gives them, such as IpInReceives and Udp6InCsumErrors.
func (h *Host) Counters() (map[string]int64, error) {
	var v4, v6 []byte
	err := h.Do(func() (err error) {
		if v4, err = os.ReadFile("/proc/thread-self/net/snmp"); err == nil {
			v6, err = os.ReadFile("/proc/thread-self/net/snmp6")
		}
		return err
	})
	counters := map[string]int64{}
	// IPv4 has a line of names and a line of values for each protocol.
	for lines := strings.Split(string(v4), "\n"); len(lines) >= 2; lines = lines[2:] {
		names, values := strings.Fields(lines[0]), strings.Fields(lines[1])
		for i := 1; i < len(names); i++ {
			counters[strings.TrimSuffix(names[0], ":")+names[i]], _ = strconv.ParseInt(values[i], 10, 64)
		}
	}
	for words := strings.Fields(string(v6)); len(words) >= 2; words = words[2:] {
		counters[words[0]], _ = strconv.ParseInt(words[1], 10, 64)
	}
	return counters, err
}
