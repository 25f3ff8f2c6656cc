package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/header"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// showList is a noun whose items are filtered by the daemon and printed as they
// arrive.
type showList[Item any] struct {
	noun, short string
	filters     []string
	fetch       func(*api.Client, context.Context, api.ListFilter) iter.Seq2[Item, error]
	header      []string
	cells       func(Item) []string
	none        string // said in place of an empty table
}

var routeList = showList[api.Route]{
	noun: "routes", short: "Routes from every source, in use or not",
	filters: []string{"prefix", "source", "neighbor"}, fetch: (*api.Client).Routes,
	header: []string{"PREFIX", "SOURCE", "STATE", "ACTION", "VIA", "INTERFACE", "NEIGHBOR"},
	cells: func(r api.Route) []string {
		return []string{r.Prefix.String(), r.Source, r.State, actionText(r.Action, r.Reason), strings.Join(r.Via, " "), strings.Join(r.Interfaces, " "), joined(r.Neighbors)}
	},
	none: "No routes.",
}

var mappingList = showList[api.Route]{
	noun: "mappings", short: "End-user prefixes and ILA identifiers, with their locators",
	filters: []string{"prefix", "source", "neighbor"}, fetch: (*api.Client).Mappings,
	header: []string{"PREFIX", "SOURCE", "STATE", "ACTION", "LOCATOR", "NEIGHBOR"},
	cells: func(r api.Route) []string {
		return []string{r.Prefix.String(), r.Source, r.State, r.Action, strings.Join(r.Via, " "), joined(r.Neighbors)}
	},
	none: "No mappings.",
}

var neighborList = showList[api.Neighbor]{
	noun: "neighbors", short: "Hosts on the ports' links, and the far ends of tunnels",
	filters: []string{"prefix", "neighbor"}, fetch: (*api.Client).Neighbors,
	header: []string{"ADDRESS", "KIND", "STATE", "INTERFACE", "MAC", "OVERLAY"},
	cells: func(n api.Neighbor) []string {
		return []string{endpointCell(n.Address, n.Port), n.Kind, n.State, n.Interface, n.MAC, n.Role + phrase(" %s", n.ID) + phrase(", %s", n.Status)}
	},
	none: "No neighbours.",
}

var sessionList = showList[api.Session]{
	noun: "bgp", short: "BGP sessions",
	filters: []string{"neighbor"}, fetch: (*api.Client).Sessions,
	header: []string{"NEIGHBOR", "ASN", "KIND", "STATE", "FOR", "RECEIVED", "BEST", "LAST ERROR"},
	cells: func(s api.Session) []string {
		return []string{
			s.Neighbor.String(), strconv.FormatUint(uint64(s.ASN), 10), s.Kind, s.State,
			time.Since(s.Since).Round(time.Second).String(), number(s.Received), number(s.Best), s.LastError,
		}
	},
	none: "No BGP neighbours.",
}

var clientList = showList[api.OverlayClient]{
	noun: "clients", short: "A Server's Clients, or a Client's Servers and correspondents",
	filters: []string{"prefix"}, fetch: (*api.Client).Clients,
	header: []string{"PREFIX", "ID", "KIND", "STATE", "LOCATOR", "PATH MTU", "EXPIRES IN"},
	cells: func(c api.OverlayClient) []string {
		var locators []string
		for _, link := range c.Links {
			locators = append(locators, endpointCell(link.Locator, link.Port))
		}
		var left string
		if !c.Expiry.IsZero() {
			left = time.Until(c.Expiry).Round(time.Second).String()
		}
		return []string{phrase("%s", c.Prefix), c.ID, c.Kind, c.State, strings.Join(locators, " "), phrase("%d", c.PathMTU), left}
	},
	none: "No Clients.",
}

var duplicateList = showList[api.Duplicate]{
	noun: "duplicates", short: "ILA identifiers that several nodes claim, and not for a move or on purpose",
	filters: []string{"prefix"}, fetch: (*api.Client).Duplicates,
	header: []string{"ADDRESS", "FOR", "LOCATORS", "NEIGHBORS"},
	cells: func(d api.Duplicate) []string {
		locators := joined(d.Locators)
		if d.Local {
			locators += " local"
		}
		return []string{d.Address.String(), time.Since(d.Since).Round(time.Second).String(), locators, joined(d.Neighbors)}
	},
	none: "No duplicate identifiers.",
}

// endpointCell leaves out AERO's own port.
func endpointCell(addr netip.Addr, port uint16) string {
	if port == 0 || port == header.AEROPort {
		return addr.String()
	}
	return netip.AddrPortFrom(addr, port).String()
}

func (l showList[Item]) command() *cobra.Command {
	cmd := &cobra.Command{Use: l.noun, Short: l.short, Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	var filter api.ListFilter
	for _, name := range l.filters {
		flag := listFilters[name]
		cmd.Flags().Func(name, flag.usage, func(text string) error {
			if cmd.Flags().Changed(name) {
				return errors.New("give each filter once")
			}
			return flag.set(&filter, text)
		})
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		items, none := l.fetch(newClient(cmd), cmd.Context(), filter), l.none
		if *asJSON {
			return streamJSON(cmd.OutOrStdout(), items)
		}
		if filter != (api.ListFilter{}) {
			none = "Nothing matches."
		}
		return streamTable(cmd.OutOrStdout(), items, l.header, l.cells, none)
	}
	return cmd
}

var listFilters = map[string]struct {
	usage string
	set   func(*api.ListFilter, string) error
}{
	"prefix": {"only what lies within this `PREFIX`", func(f *api.ListFilter, text string) (err error) {
		if addr, err := config.ParseAddr(text); err == nil {
			f.Prefix = netaddr.Host(addr)
			return nil
		}
		f.Prefix, err = config.ParsePrefix(text)
		return err
	}},
	"source": {"only from this `SOURCE`: " + strings.Join(rib.SourceNames(), ", "), func(f *api.ListFilter, text string) error {
		if f.Source = strings.ToLower(text); !slices.Contains(rib.SourceNames(), f.Source) {
			return fmt.Errorf("not a source; use one of %s", strings.Join(rib.SourceNames(), ", "))
		}
		return nil
	}},
	"neighbor": {"only what concerns the neighbour with this `ADDRESS`", func(f *api.ListFilter, text string) (err error) {
		f.Neighbor, err = config.ParseAddr(text)
		return err
	}},
}
