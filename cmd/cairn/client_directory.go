package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"cairn/internal/api"
)

func newClientCommand() *cobra.Command {
	return newGroup("client", "Manage a Server's directory of Clients",
		newEnrollCommand(), newRevokeCommand(), newClientListCommand(), newExportCommand(), newClientLoadCommand())
}

func newRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke ID",
		Short: "Remove a Client, and cut it off",
		Long: `Remove a Client from this Server's directory, and end its lease at once.

Every Server has its own directory. Revoke the Client on each of them, or export
this one and give it to the others with "cairn client load --replace".`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			_, err := newClient(cmd).Revoke(cmd.Context(), args[0])
			return err
		},
	}
}

func newClientListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the enrolled Clients",
		Long:  `List the enrolled Clients, without their secrets. "cairn show clients" lists those` + "\nthat have joined.",
		Args:  cobra.NoArgs,
	}
	fetch := func(cmd *cobra.Command, _ []string) ([]api.DirectoryEntry, error) {
		return newClient(cmd).Directory(cmd.Context())
	}
	return withOutput(cmd, fetch, func(t *table, entries []api.DirectoryEntry) {
		t.row("ID", "PREFIXES", "STATE")
		for _, e := range entries {
			state := "enrolled"
			if e.Inactive != "" {
				state = "inactive: " + e.Inactive
			}
			t.row(e.ID, joined(e.Prefixes), state)
		}
	})
}

func newClientLoadCommand() *cobra.Command {
	var options api.DirectoryOptions
	cmd := &cobra.Command{
		Use:   "load FILE",
		Short: "Enroll all the Clients in an exported file, or none",
		Long: `Enroll all the Clients in a file that "cairn client export" wrote, or none. The
file may have been through a spreadsheet or gzip, and - is standard input. A
joined Client whose secret or prefixes change is cut off at once.

Clients that the file lacks stay enrolled, unless --replace is given. That is how
a revocation on one Server reaches the others.`,
		Example: "  cairn client export | ssh server2 cairn client load --replace -",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().BoolVar(&options.Replace, "replace", false, "also revoke the Clients that the file lacks")
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "check the file and report what would change, but change nothing")
	return withOutput(cmd, func(cmd *cobra.Command, args []string) (api.DirectoryLoaded, error) {
		return sendFile(cmd, args[0], options.DryRun, func(name string, file io.Reader) (api.DirectoryLoaded, error) {
			options.Name = name
			return newClient(cmd).LoadDirectory(cmd.Context(), file, options)
		})
	}, printDirectoryLoaded)
}

func printDirectoryLoaded(t *table, l api.DirectoryLoaded) {
	if l.Repeats > 0 {
		t.row("repeated lines", number(l.Repeats))
	}
	if len(l.IgnoredColumns) > 0 {
		t.row("ignored columns", strings.Join(l.IgnoredColumns, ", "))
	}
	outcome := fmt.Sprintf("%s added, %s replaced, %s unchanged, %s revoked", number(l.Added), number(l.Replaced), number(l.Unchanged), number(l.Deleted))
	if l.DryRun {
		t.row("dry run", "would be "+outcome)
	} else {
		t.row("stored", outcome)
	}
	if l.Kept > 0 {
		t.row("not in the file", number(l.Kept)+" still enrolled; --replace would revoke them")
	}
}
