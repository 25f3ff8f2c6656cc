package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/textfile"
)

func newReloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Apply the changes in the daemon's configuration file",
		Long: `Make the daemon read its configuration file again, and print what changed.

Forwarding goes on, and so does every BGP session whose own keys are the same.
If the file is wrong, or changes a key that needs a restart, nothing is applied.
SIGHUP does the same, and reports in the log.`,
		Args: cobra.NoArgs,
	}
	reload := func(cmd *cobra.Command, _ []string) (api.Reload, error) { return newClient(cmd).Reload(cmd.Context()) }
	return withOutput(cmd, reload, renderReload)
}

func renderReload(t *table, r api.Reload) {
	if len(r.Changes) == 0 {
		fmt.Fprintf(t, "Reloaded %s: nothing has changed.\n", textfile.Printable(r.File))
		return
	}
	fmt.Fprintf(t, "Reloaded %s:\n", textfile.Printable(r.File))
	t.row("ACTION", "KEY", "ENTRY", "FROM", "TO")
	for _, c := range r.Changes {
		t.row(c.Action, c.Key, c.Entry, c.From, c.To)
	}
}
