package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/textfile"
)

const interfaceFlag = "interface"

func newRouteCommand() *cobra.Command {
	add := newAddCommand(api.RouteTable, &cobra.Command{
		Use:   "add PREFIX VIA...",
		Short: "Store a route, or replace a stored one",
		Long: "Store a route. VIA is one or more gateways, which share the flows, or the word\n" +
			"blackhole or unreachable. When the command returns, the route is on disk and\nthe workers have it.",
		Example: "  cairn route add 198.51.100.0/24 192.0.2.2 192.0.2.3\n" +
			"  cairn route add 2001:db8:9::/48 fe80::1 --interface wan0\n" +
			"  cairn route add 203.0.113.0/24 blackhole",
	})
	add.Flags().String(interfaceFlag, "", "the interface of a link-local gateway; with no gateway, the prefix is on its link")
	load := newLoadCommand(api.RouteTable, &cobra.Command{
		Short: "Store all the routes in a file, or none",
		Long: "Store all the routes in a file, or none. It may be lines of PREFIX VIA..., CSV\n" +
			"with prefix and via columns, or an MRT RIB dump, and may be gzipped. The file -\n" +
			"is standard input. Stored routes that the file does not name stay.",
		Example: "  cairn route load routes.csv --dry-run\n  cairn route load prefixes.txt.gz --via 192.0.2.2",
	}, "the next hops of lines that have none, and of every route in an MRT dump")
	load.Flags().String(interfaceFlag, "", "the interface of routes that name none")
	del := newDelCommand(api.RouteTable, &cobra.Command{Use: "del PREFIX", Short: "Delete a stored route"})
	return newGroup("route", "Add, delete and load stored routes", add, del, load)
}

// chosenInterface is empty for the commands that have no such flag.
func chosenInterface(cmd *cobra.Command) string {
	if flag := cmd.Flag(interfaceFlag); flag != nil {
		return flag.Value.String()
	}
	return ""
}

func newAddCommand(table api.Table, cmd *cobra.Command) *cobra.Command {
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 || len(args) == 1 && chosenInterface(cmd) == "" {
			return errors.New("too few words: write " + cmd.Use)
		}
		return nil
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		change, err := newClient(cmd).Add(cmd.Context(), table, api.NewEntry{Prefix: args[0], Via: args[1:], Interface: chosenInterface(cmd)})
		warnOfChange(cmd, change)
		return err
	}
	return cmd
}

func newDelCommand(table api.Table, cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		_, err := newClient(cmd).Delete(cmd.Context(), table, args[0])
		return err
	}
	return cmd
}

func warnOfChange(cmd *cobra.Command, change api.Change) {
	if change.Warning != "" {
		fmt.Fprintln(cmd.ErrOrStderr(), "cairn: warning:", textfile.Printable(change.Warning))
	}
}
