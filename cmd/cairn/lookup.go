package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/config"
)

func newLookupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "lookup ADDR...",
		Short:   "Say what the workers do with packets to an address",
		Long:    "Say what the workers do with packets to an address. One address is explained in full, and several get a line each.",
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
	if len(lookups) == 1 {
		printDecision(t, "", &lookups[0])
		return
	}
	t.row("ADDRESS", "PREFIX", "SOURCE", "ACTION", "VIA", "INTERFACE")
	for _, l := range lookups {
		prefix, _ := l.Prefix.MarshalText() // never fails, and is empty for no prefix
		var ports []string
		for _, p := range l.Paths {
			if p.Interface != "" && !slices.Contains(ports, p.Interface) {
				ports = append(ports, p.Interface)
			}
		}
		t.row(l.Address.String(), string(prefix), l.Source, actionText(l.Action, l.Reason), strings.Join(l.Via, " "), strings.Join(ports, " "))
	}
}

func actionText(action, reason string) string {
	if reason == "" || reason == action {
		return action
	}
	return action + " (" + reason + ")"
}

// whyItLost words each state of a route that a lookup did not choose.
var whyItLost = map[string]struct{ label, why string }{
	api.StateUnusable: {"passed over", "unusable, no next hop can be reached"},
	api.StateBeaten:   {"beat", "a less preferred source"},
	api.StateShorter:  {"beat", "a shorter prefix"},
}

func printDecision(t *table, indent string, l *api.Lookup) {
	t.row(indent+"address", l.Address.String())
	if l.Route != nil {
		t.row(indent+"matches", routeText(l.Route))
	} else {
		t.row(indent+"matches", "no usable route")
	}
	for _, other := range l.Others {
		lost := whyItLost[other.State]
		t.row(indent+cmp.Or(lost.label, other.State), routeText(&other)+": "+lost.why)
	}
	t.row(indent+"action", actionText(l.Action, l.Reason))
	for i, p := range l.Paths {
		if len(l.Paths) == 1 {
			printPath(t, indent, &p)
			break
		}
		t.row(fmt.Sprintf("%spath %d", indent, i+1), fmt.Sprintf("%.3g%% of flows", 100*p.Share))
		printPath(t, indent+"  ", &p)
	}
}

func routeText(r *api.Route) string {
	return r.Prefix.String() + " from " + r.Source + phrase(" (neighbour %s)", joined(r.Neighbors)) +
		phrase(" via %s", strings.Join(r.Via, " ")) + phrase(" on %s", strings.Join(r.Interfaces, " ")) + phrase(", %s", r.Reason)
}

// phrase formats a value, or gives nothing for the zero value.
func phrase[T comparable](format string, value T) string {
	var zero T
	if value == zero {
		return ""
	}
	return fmt.Sprintf(format, value)
}

func printPath(t *table, indent string, p *api.Path) {
	var spread string
	if p.Spread {
		spread = " from a port chosen by flow"
	}
	if p.Transform != "" {
		t.row(indent+p.Transform, phrase("from %s ", p.Source)+phrase("to %s", p.Destination)+phrase(", UDP port %d", p.UDPPort)+spread+phrase(", checksum %s", p.Checksum))
	}
	switch {
	case p.Interface == "":
		t.row(indent+"then", "looked up again")
		if p.Then != nil {
			printDecision(t, indent+"  ", p.Then)
		}
	case p.MAC == "":
		t.row(indent+"next hop", phrase("%s ", p.NextHop)+"on "+p.Interface)
		t.row(indent+"MAC", "not known yet: packets wait for ARP or neighbour discovery")
	default:
		t.row(indent+"next hop", phrase("%s ", p.NextHop)+"on "+p.Interface)
		t.row(indent+"MAC", p.MAC+", from "+p.SourceMAC)
		t.row(indent+"MTU", strconv.Itoa(p.MTU))
	}
}
