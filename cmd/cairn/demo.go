package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"cairn/cmd/cairn/internal/demo"
	"cairn/internal/lab"
)

func newDemoCommand() *cobra.Command {
	var keep bool
	var remove string
	cmd := &cobra.Command{
		Use:   "demo [NAME]",
		Short: "Watch Cairn work in a throwaway lab",
		Long: "Build a lab of network namespaces, send real traffic through Cairn, and show what\n" +
			"each hop did. The machine's own network is not touched. It needs root, and asks\n" +
			"sudo for it.\n\nDemos:\n" + demo.Catalogue(),
		ValidArgs: demo.Names(),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("remove") {
				if keep || len(args) > 0 {
					return usageError(errors.New("--remove runs no demo: give it only the name of a kept lab"))
				}
				return removeLab(cmd, remove)
			}
			scenario, err := demo.Choose(args)
			if err != nil {
				return usageError(err)
			}
			return runDemo(cmd, scenario, keep)
		},
		Args: cobra.ArbitraryArgs,
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "leave the lab running, to explore")
	cmd.Flags().StringVar(&remove, "remove", "", "remove the `LAB` that --keep left")
	cmd.AddCommand(demo.SpeakerCommand())
	return cmd
}

func runDemo(cmd *cobra.Command, scenario demo.Scenario, keep bool) error {
	if err := becomeRoot(cmd); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	// A reader that goes away, as head does, must not prevent the cleaning up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	return scenario.Run(ctx, cmd.OutOrStdout(), keep)
}

func removeLab(cmd *cobra.Command, name string) error {
	if err := becomeRoot(cmd); err != nil {
		return err
	}
	if err := lab.Remove(name); err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Removed the lab %s.\n", name)
	return nil
}

// becomeRoot replaces this process with the same command under sudo, unless it
// is root already.
func becomeRoot(cmd *cobra.Command) error {
	if os.Geteuid() == 0 {
		return nil
	}
	sudo, err := exec.LookPath("sudo")
	if err != nil {
		return errors.New("the demo needs root for its network namespaces, and there is no sudo: run it as root")
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "The demo needs root for its network namespaces, so it asks sudo.")
	return syscall.Exec(sudo, append([]string{"sudo", "--", self}, os.Args[1:]...), os.Environ())
}
