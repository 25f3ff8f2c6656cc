package main

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/config"
)

func newLookupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "lookup ADDR...",
		Short:   "Say what the workers do with packets to an address",
		Example: "  cairn lookup 198.51.100.7 2001:db8:100::1",
		Args:    cobra.MinimumNArgs(1),
	}
	return withOutput(cmd, lookUp, printLookups)
}

func lookUp(cmd *cobra.Command, args []string) ([]api.Lookup, error) {
	addrs := make([]netip.Addr, len(args))
	for i, arg := range args {
		var err error
		if addrs[i], err = config.ParseAddr(arg); err != nil {
			return nil, usageError(fmt.Errorf("%q: %w", arg, err))
		}
	}
	return newClient(cmd).Lookup(cmd.Context(), addrs)
}

func printLookups(t *table, lookups []api.Lookup) {
	t.row("ADDRESS", "PREFIX", "SOURCE", "ACTION", "VIA")
	for _, l := range lookups {
		prefix, _ := l.Prefix.MarshalText() // never fails, and is empty for no prefix
		if l.Reason != "" {
			l.Action += " (" + l.Reason + ")"
		}
		t.row(l.Address.String(), string(prefix), l.Source, l.Action, strings.Join(l.Via, " "))
	}
}
