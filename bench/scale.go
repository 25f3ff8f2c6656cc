package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"runtime/debug"

	"cairn/bench/internal/measure"
)

func twoWorkers() (measure.Sides, error) {
	r, err := openRouter(plain(ipv4), 2)
	if err != nil {
		return measure.Sides{}, err
	}
	return measure.Sides{Ours: func() (float64, error) { return r.sampleWorkers(2) }, Peer: r.sample, Close: r.Close}, nil
}

// weighed names the tables whose memory is measured, each in a fresh process.
var weighed = map[string]plan{
	"route-v4": routesOnly(ipv4),
	"route-v6": routesOnly(ipv6),
	"ep-v4":    relay(ipv4, million),
	"ep-1m":    relay(ipv6, million),
	"ep-10m":   relay(ipv6, 10*million),
	"client":   serverDown(ipv4, manyClients),
	"ila-1m":   translation(million),
	"ila-10m":  translation(10 * million),
}

func routesOnly(f family) plan {
	return func() scenario {
		table, err := internet()
		return scenario{err: err, fill: func(t *tables) { t.addRoutes(table[f]) }}
	}
}

func memoryRows() []measure.Case {
	const ilaLimit = 1.5e9
	return []measure.Case{
		bytesEach("bytes-per-route-v4", "route-v4"),
		bytesEach("bytes-per-route-v6", "route-v6"),
		bytesEach("bytes-per-ep-v4", "ep-v4"),
		growth("bytes-per-ep-10m-vs-1m", "ep-10m", "ep-1m", 0),
		growth("bytes-per-ila-10m-vs-1m", "ila-10m", "ila-1m", ilaLimit),
	}
}

// weight is what a process needed for its tables.
type weight struct {
	Entries  int
	Grown    int // resident bytes that the tables added
	Resident int // of the whole process
}

func (w weight) each() (float64, error) { return float64(w.Grown) / float64(w.Entries), nil }

func (w weight) String() string {
	return fmt.Sprintf("%d entries in %.0f MB", w.Entries, float64(w.Grown)/1e6)
}

func bytesEach(name, table string) measure.Case {
	return measure.Case{Name: name, Unit: "bytes", Cost: true, MaxRounds: 1, Setup: func() (measure.Sides, error) {
		w, err := weigh(table)
		return measure.Sides{Ours: w.each, Note: w.String()}, err
	}}
}

// growth compares the bytes an entry at two sizes. It fails if they are not
// about the same, or if the larger process is above a limit that is not zero.
func growth(name, larger, smaller string, limit int) measure.Case {
	const slack = 1.5 // a hash table's load differs from one size to another
	return measure.Case{Name: name, Unit: "bytes", Cost: true, MaxRounds: 1, Setup: func() (sides measure.Sides, err error) {
		large, err := weigh(larger)
		if err != nil {
			return sides, err
		}
		small, err := weigh(smaller)
		switch {
		case err != nil:
			return sides, err
		case float64(large.Grown*small.Entries) > slack*float64(small.Grown*large.Entries):
			return sides, fmt.Errorf("memory grows faster than the table: %v, but %v", small, large)
		case limit > 0 && large.Resident > limit:
			return sides, fmt.Errorf("%d MB are resident, above the limit of %d", large.Resident/1e6, limit/1e6)
		}
		return measure.Sides{Ours: large.each, Peer: small.each, Note: fmt.Sprintf("%v; %v", large, small)}, nil
	}}
}

// weighVariable makes this program a child that weighs the table it names.
const weighVariable = "CAIRN_BENCH_WEIGH"

func weigh(table string) (w weight, err error) {
	child := exec.Command("/proc/self/exe")
	child.Env, child.Stderr = append(os.Environ(), weighVariable+"="+table), os.Stderr
	output, err := child.Output()
	if err != nil {
		return w, fmt.Errorf("weigh %s: %w", table, err)
	}
	err = json.Unmarshal(output, &w)
	return w, err
}

// weighHere is the child's side of weigh.
func weighHere(table string) error {
	if weighed[table] == nil {
		return fmt.Errorf("%s names no table; unset it", weighVariable)
	}
	s := weighed[table]()
	if s.err != nil {
		return s.err
	}
	debug.FreeOSMemory()
	before, err := measure.MemoryOf(os.Getpid())
	if err != nil {
		return err
	}
	t, err := newTables(s.fill)
	if err != nil {
		return err
	}
	defer t.Close()
	debug.FreeOSMemory()
	after, err := measure.MemoryOf(os.Getpid())
	if err != nil {
		return err
	}
	c := t.Count()
	entries := c.IPv4 + c.IPv6 + c.Overlay + c.ILA
	if t.population != nil {
		entries = t.population.clients
	}
	return json.NewEncoder(os.Stdout).Encode(weight{entries, after.Resident - before.Resident, after.Resident})
}
