package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/textfile"
)

const defaultTraceCount = 10

func newTraceCommand() *cobra.Command {
	var request api.Tap
	printer := new(tracePrinter)
	cmd := &cobra.Command{
		Use:   "trace [FILTER...]",
		Short: "Follow live packets through the pipeline, stage by stage",
		Long: "Follow live packets through the pipeline, stage by stage, to the port that each\n" +
			"leaves by or the reason that it is dropped.\n\n" + filterHelp,
		Example: "  cairn trace host 198.51.100.7\n  cairn trace --drops --interface wan0\n  cairn trace --json --count 100 udp port 53",
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := finishTap(cmd, &request, args); err != nil {
				return err
			}
			printer.out = bufio.NewWriter(cmd.OutOrStdout())
			return tapRun{"tracing", "packet", newClient(cmd).Trace, printer}.run(cmd, request)
		},
	}
	addTapFlags(cmd, &request, defaultTraceCount)
	cmd.Flags().StringVarP(&request.Interface, "interface", "i", "", "only packets that arrive on this `interface`")
	cmd.Flags().BoolVar(&request.Drops, "drops", false, "only packets that are dropped")
	cmd.Flags().BoolVar(&printer.asJSON, "json", false, "print one line of JSON for each packet")
	return cmd
}

type tracePrinter struct {
	out     *bufio.Writer
	asJSON  bool
	printed int
}

func (p *tracePrinter) begin([]string) error { return nil }
func (p *tracePrinter) flush() error         { return p.out.Flush() }
func (p *tracePrinter) close(uint64) error   { return p.out.Flush() }

func (p *tracePrinter) write(event api.TapEvent) error {
	t := event.Trace
	if p.asJSON {
		encoder := json.NewEncoder(p.out)
		encoder.SetEscapeHTML(false)
		return encoder.Encode(t)
	}
	p.printed++
	fmt.Fprintf(p.out, "packet %d at %s on worker %d\n", p.printed, t.Time.Local().Format("15:04:05.000000"), t.Worker)
	part := 0
	for _, step := range t.Steps {
		// The steps of a packet that this one caused are set in, under a mark.
		margin := strings.Repeat(" ", 2+2*min(step.Part, 1))
		if step.Part != part {
			margin, part = "  + ", step.Part
		}
		fmt.Fprintf(p.out, "%-18s %s\n", margin+step.Stage, textfile.Printable(step.Text))
	}
	if t.Omitted > 0 {
		fmt.Fprintf(p.out, "  (%d steps are left out)\n", t.Omitted)
	}
	return p.out.WriteByte('\n')
}
