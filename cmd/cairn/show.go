package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"cairn/internal/api"
)

func newShowCommand() *cobra.Command {
	summary := withOutput(&cobra.Command{Use: "summary", Short: "Tables, ports and traffic on one page", Args: cobra.NoArgs},
		func(cmd *cobra.Command, _ []string) (api.Summary, error) {
			return newClient(cmd).Summary(cmd.Context())
		}, printSummary)
	drops := withOutput(&cobra.Command{Use: "drops", Short: "Dropped packets, by reason", Args: cobra.NoArgs},
		func(cmd *cobra.Command, _ []string) ([]api.Drop, error) { return newClient(cmd).Drops(cmd.Context()) }, printDrops)
	return newGroup("show", "Show the daemon's state", summary, drops)
}

func printSummary(t *table, s api.Summary) {
	p := s.Packets
	t.row("version", fmt.Sprintf("%s, up %s", s.Version, time.Duration(s.UptimeSeconds)*time.Second))
	t.row("workers", number(s.Workers))
	t.row("routes", fmt.Sprintf("%s IPv4, %s IPv6, %s unresolved", number(s.Routes.IPv4), number(s.Routes.IPv6), number(s.Routes.Unresolved)))
	t.row("mappings", fmt.Sprintf("%s overlay, %s ILA", number(s.Mappings.Overlay), number(s.Mappings.ILA)))
	t.row("bgp", fmt.Sprintf("%d of %d sessions established", s.BGP.Established, s.BGP.Neighbors))
	t.row("packets in", fmt.Sprintf("%s received, %s generated", number(p.Received), number(p.Generated)))
	t.row("packets out", fmt.Sprintf("%s transmitted, %s consumed, %s dropped, %s held", number(p.Transmitted), number(p.Consumed), number(p.Dropped), number(p.Held)))
	t.row()
	t.row("INTERFACE", "STATE", "MODE", "QUEUES", "MTU", "RX PACKETS", "TX PACKETS")
	for _, i := range s.Interfaces {
		state := "down"
		if i.Up {
			state = "up"
		}
		t.row(i.Name, state, i.Mode, strconv.Itoa(i.Queues), strconv.Itoa(i.MTU), number(i.RxPackets), number(i.TxPackets))
	}
}

func printDrops(t *table, drops []api.Drop) {
	t.row("REASON", "PACKETS", "MEANING")
	for _, d := range drops {
		if d.Packets > 0 {
			t.row(d.Reason, number(d.Packets), d.Help)
		}
	}
}
