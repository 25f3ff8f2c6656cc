// Command cairn is an overlay router on AF_XDP, and the tool that operates it.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"cairn/control"
	"cairn/internal/textfile"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	if len(args) == 1 && args[0] == control.SpeakerArg {
		return report(control.RunSpeaker())
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	root := newRootCommand()
	root.SetArgs(args)
	// Whatever fails before a command starts is cobra's refusal of the words.
	started := false
	markStart(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	if _, wrong := errors.AsType[wrongUsage](err); err != nil && (wrong || !started) {
		report(fmt.Errorf("%w (see `%s --help`)", err, cmd.CommandPath()))
		return exitUsage
	}
	return report(err)
}

func markStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, child := range cmd.Commands() {
		markStart(child, started)
	}
}

// errLogged is a failure that the log has already explained.
var errLogged = errors.New("see the log")

// report prints an error on one line, and returns the exit code for it.
func report(err error) int {
	if err == nil {
		return 0
	}
	if !errors.Is(err, errLogged) {
		fmt.Fprintln(os.Stderr, "cairn:", textfile.Printable(strings.Join(strings.Fields(err.Error()), " ")))
	}
	return exitFailed
}

type wrongUsage struct{ error }

// usageError marks an error in the command's words, as opposed to its work.
func usageError(err error) error { return wrongUsage{err} }

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "cairn",
		Short:         "An overlay router on AF_XDP",
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().String(socketFlag, "", "the daemon's socket (default $CAIRN_SOCKET, or /run/cairn/cairn.sock)")
	root.AddCommand(
		newRunCommand(), newCheckCommand(), newReloadCommand(), newDoctorCommand(),
		newShowCommand(), newLookupCommand(), newTopCommand(), newTraceCommand(), newCaptureCommand(),
		newRouteCommand(), newMappingCommand(), newClientCommand(), newILACommand(), newAPTCommand(),
		newDemoCommand(), newGenCommand(), newManualCommand(), newVersionCommand(),
	)
	return root
}

// newGroup returns a command that only holds others.
func newGroup(use, short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   use,
		Short: short,
		Args:  cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			var names []string
			for _, child := range cmd.Commands() {
				names = append(names, child.Name())
			}
			if len(args) == 0 {
				return usageError(fmt.Errorf("%s needs one of: %s", use, strings.Join(names, ", ")))
			}
			return usageError(fmt.Errorf("%s has no %q; it has: %s", use, args[0], strings.Join(names, ", ")))
		},
	}
	cmd.AddCommand(children...)
	return cmd
}
