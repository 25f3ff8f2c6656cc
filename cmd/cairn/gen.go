package main

import (
	"errors"
	"fmt"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"cairn/internal/config"
	"cairn/internal/gen"
	"cairn/internal/textfile"
)

// genFlags are the command's words, some of them still to be parsed.
type genFlags struct {
	options                   gen.Options
	load                      gen.Load
	src, dst, via, size, rate string
	search                    bool
}

// genReport holds a trial or a search.
type genReport struct {
	gen.Result
	*gen.Throughput
}

func newGenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gen",
		Short: "Send test traffic, and measure its loss and latency",
		Example: `  cairn gen --tx eth1 --rx eth2 --dst 198.19.0.0/16 --via 198.18.0.1 --rate 1M
  cairn gen --tx eth1 --rx eth2 --dst 198.19.0.0/16 --size imix --search
  cairn gen --rx eth2 --duration 1m`,
		Args: cobra.NoArgs,
	}
	var f genFlags
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.options.Send, "tx", "", "the interface to send on")
	flags.StringVar(&f.options.Sink, "rx", "", "the interface to receive on")
	flags.StringVar(&f.dst, "dst", "", "destinations: an address, a prefix or FIRST-LAST")
	flags.StringVar(&f.src, "src", "", "sources, likewise (default the interface's address)")
	flags.StringVar(&f.via, "via", "", "the next hop's IP or MAC address (default from Linux's route)")
	flags.StringVar(&f.size, "size", "", "frame sizes with FCS, as in 64,1518, or imix (default the smallest)")
	flags.StringVar(&f.rate, "rate", "", "packets a second, as in 250k or 1.5M (default as many as possible)")
	flags.Uint64Var(&f.load.Count, "count", 0, "stop after this many packets")
	flags.DurationVar(&f.load.Duration, "duration", 10*time.Second, "stop after this long")
	flags.DurationVar(&f.options.Drain, "drain", 2*time.Second, "how long to wait for late packets")
	flags.BoolVar(&f.search, "search", false, "find the highest rate with no loss (RFC 2544)")
	flags.IntVar(&f.options.SendCPU, "tx-cpu", gen.AnyCPU, "pin the sender to a CPU")
	flags.IntVar(&f.options.SinkCPU, "rx-cpu", gen.AnyCPU, "pin the sink to a CPU")
	return withOutput(cmd, f.run, printGenReport)
}

func (f *genFlags) run(cmd *cobra.Command, _ []string) (report genReport, err error) {
	if err := f.parse(cmd); err != nil {
		return report, usageError(err)
	}
	g, err := gen.Open(cmd.Context(), f.options)
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, g.Close()) }()
	if f.options.Send == "" {
		fmt.Fprintf(cmd.ErrOrStderr(), "listening on %s for up to %v\n", textfile.Printable(f.options.Sink), f.load.Duration)
	}
	run := withProgress(g)
	if f.search {
		found, err := gen.Search(cmd.Context(), f.load, run)
		return genReport{Throughput: &found}, err
	}
	report.Result, err = run(cmd.Context(), f.load)
	return report, err
}

func (f *genFlags) parse(cmd *cobra.Command) error {
	o := f.options
	switch {
	case o.Send == "" && o.Sink == "":
		return errors.New("name an interface with --tx, --rx or both")
	case o.Send == o.Sink:
		return errors.New("--tx and --rx name the same interface; use two")
	case f.load.Duration <= 0 || o.Drain < 0:
		return errors.New("--duration must be above zero, and --drain not below")
	case cmd.Flag("count").Changed && f.load.Count == 0:
		return errors.New("--count must be above zero; leave it out to run for the whole --duration")
	case f.search && (o.Send == "" || o.Sink == "" || f.load.Count > 0):
		return errors.New("--search needs both --tx and --rx, and takes no --count")
	case o.Send != "":
		return f.parseStream()
	case f.src+f.dst+f.via+f.size+f.rate != "":
		return errors.New("--src, --dst, --via, --size and --rate describe what is sent; add --tx or leave them out")
	}
	return nil
}

func (f *genFlags) parseStream() (err error) {
	s := &f.options.Stream
	if f.dst == "" {
		return errors.New("--tx needs --dst: addresses that your own sink holds")
	}
	if s.Dst, err = gen.ParseRange(f.dst); err != nil {
		return fmt.Errorf("--dst %q: %w", f.dst, err)
	}
	if f.src != "" {
		if s.Src, err = gen.ParseRange(f.src); err != nil {
			return fmt.Errorf("--src %q: %w", f.src, err)
		}
		if s.Src.First.Is4() != s.Dst.First.Is4() {
			return errors.New("--src and --dst are of different families; use one")
		}
	}
	if s.Sizes, err = gen.ParseSizes(f.size, s.Dst.First.Is6()); err != nil {
		return fmt.Errorf("--size %q: %w", f.size, err)
	}
	if mac, err := net.ParseMAC(f.via); err == nil && len(mac) == 6 {
		s.NextHopMAC = mac
	} else if s.NextHop, err = config.ParseAddr(f.via); err != nil && f.via != "" {
		return fmt.Errorf("--via %q: give an IP address such as 192.0.2.1, or a MAC address such as 02:00:00:00:00:01", f.via)
	}
	if f.rate != "" {
		f.load.Rate, err = strconv.ParseFloat(strings.NewReplacer("k", "e3", "M", "e6").Replace(f.rate), 64)
		if err != nil || !(f.load.Rate > 0) || math.IsInf(f.load.Rate, 0) {
			return fmt.Errorf("--rate %q: give packets a second above zero, such as 500, 250k or 1.5M", f.rate)
		}
	}
	return nil
}
