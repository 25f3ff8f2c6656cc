// Command bench measures Cairn beside its peers, prints a table of medians and
// writes it as JSON. `make bench` runs all of it; while tuning, try
//
//	go run ./bench -only 'pipeline|relay' -rounds 5 -cpuprofile cpu.pprof
//
// To add a row for a protocol, write a [scenario] and list it in [rows].
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime/debug"
	"slices"

	"cairn/bench/internal/measure"
	"cairn/bench/internal/wire"
)

var (
	only       = flag.String("only", "", "run the rows whose names match this `regexp`")
	list       = flag.Bool("list", false, "print the rows' names and stop")
	rounds     = flag.Int("rounds", 9, "samples of each side of a row")
	ringSize   = flag.Int("ring", 256, "slots in each in-memory ring; with more, the device's copy misses the cache and hides the pipeline")
	jsonFile   = flag.String("json", "build/bench.json", "the results' `file`; with -only, other rows in it are kept")
	chartFile  = flag.String("chart", "", "measure nothing, and draw the results as SVG in this `file`")
	cpuProfile = flag.String("cpuprofile", "", "write a profile of the timed rounds alone, fit for PGO, to this `file`")
	binaryFile = flag.String("cairn", "build/cairn", "the `binary` for the rows on a wire")
)

// rows lists every row, in the order of the table.
func rows() []measure.Case {
	return slices.Concat(
		lookupRows(),
		pipelineRows(),
		[]measure.Case{
			versus("relay-vs-plain", relay(ipv4, million), plain(ipv4)),
			versus("relay-v6-vs-plain", relay(ipv6, million), plain(ipv6)),
			versus("decap-vs-plain", decapsulation(million), plain(ipv4)),
			versus("ila-vs-plain", translation(million), plain(ipv6)),
			versus("apt-vs-plain", tunnelRouter(million), plain(ipv4)),
			{Name: "churn-vs-idle", Unit: "Mpps", Setup: func() (measure.Sides, error) { return churnSides(million) }},
			firstUse("change-to-use-median", 0.5),
			firstUse("change-to-use-p99", 0.99),
			{Name: "two-workers-vs-one", Unit: "Mpps", Setup: twoWorkers},
			versus("relay-v6-10m-vs-1m", relay(ipv6, 10*million), relay(ipv6, million)),
			versus("ila-10m-vs-1m", translation(10*million), translation(million)),
		},
		tenantRows(),
		eafRows(),
		serverRows(),
		aptCacheRows(),
		memoryRows(),
		wire.Rows(*binaryFile),
	)
}

func main() {
	flag.Parse()
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run() error {
	if table := os.Getenv(weighVariable); table != "" {
		return weighHere(table)
	}
	if flag.Arg(0) == wire.ChildArg {
		return wire.RunChild()
	}
	pattern, err := regexp.Compile(*only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	cases := slices.DeleteFunc(rows(), func(c measure.Case) bool { return !pattern.MatchString(c.Name) })
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q; choose rows with -only", flag.Arg(0))
	case len(cases) == 0:
		return fmt.Errorf("no row matches %q; -list names them", *only)
	case *rounds < 1:
		return errors.New("-rounds must be at least 1")
	case *ringSize < 4*burst || *ringSize > 32768 || *ringSize&(*ringSize-1) != 0:
		return fmt.Errorf("-ring must be a power of two from %d to 32768", 4*burst)
	case *chartFile != "":
		return writeChart(*chartFile, *jsonFile)
	case *list:
		for _, c := range cases {
			fmt.Println(c.Name)
		}
		return nil
	}
	return runCases(cases)
}

// runCases goes on after a row fails, so that one fault does not cost the run.
func runCases(cases []measure.Case) error {
	var results []measure.Result
	var errs []error
	profile := profiler{file: *cpuProfile}
	printHeading()
	for _, c := range cases {
		result, err := profile.around(c).Run(*rounds)
		if err != nil {
			fmt.Printf("%-*s failed\n", nameWidth, c.Name)
			errs = append(errs, fmt.Errorf("%s: %w", c.Name, err))
			continue
		}
		printResult(result)
		results = append(results, result)
		debug.FreeOSMemory()
	}
	return errors.Join(append(errs, profile.finish(), saveResults(*jsonFile, cases, results))...)
}
