package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"cairn/internal/config"
	"cairn/internal/textfile"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check a configuration file, on any machine",
		Args:  cobra.NoArgs,
	}
	path := configFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if _, err := config.Load(*path); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s: ok\n", textfile.Printable(*path))
		return err
	}
	return cmd
}
