package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/config"
)

func newShowCommand() *cobra.Command {
	return newGroup("show", "Show the daemon's state",
		newShowPage("summary", "Tables, ports and traffic on one page", (*api.Client).Summary, printSummary),
		newShowPage("interfaces", "Ports, with their modes and counters", (*api.Client).Interfaces, printInterfaces),
		newShowPage("workers", "Forwarding threads, with their queues and their load since the start", (*api.Client).Workers, printWorkers),
		newShowPage("drops", "Dropped packets, by reason", (*api.Client).Drops, printDrops),
		routeList.command(), mappingList.command(), neighborList.command(), sessionList.command(), clientList.command(),
		duplicateList.command(),
	)
}

// newShowPage makes the command for an answer that is small enough to hold.
func newShowPage[Page any](noun, short string, fetch func(*api.Client, context.Context) (Page, error), render func(*table, Page)) *cobra.Command {
	return withOutput(&cobra.Command{Use: noun, Short: short, Args: cobra.NoArgs},
		func(cmd *cobra.Command, _ []string) (Page, error) { return fetch(newClient(cmd), cmd.Context()) }, render)
}

func printSummary(t *table, s api.Summary) {
	p := s.Packets
	t.row("version", fmt.Sprintf("%s, up %s", s.Version, time.Duration(s.UptimeSeconds)*time.Second))
	t.row("workers", number(s.Workers))
	t.row("routes", fmt.Sprintf("%s IPv4, %s IPv6, %s unresolved", number(s.Routes.IPv4), number(s.Routes.IPv6), number(s.Routes.Unresolved)))
	t.row("mappings", fmt.Sprintf("%s overlay, %s ILA, %s APT, %s EAF", number(s.Mappings.Overlay), number(s.Mappings.ILA), number(s.Mappings.APT), number(s.Mappings.EAF)))
	if s.Inactive > 0 {
		t.row("inactive", number(s.Inactive)+" stored entries that the configuration cannot hold; the log names them")
	}
	if s.Overlay != nil {
		printOverlay(t, s.Overlay)
	}
	t.row("bgp", fmt.Sprintf("%d of %d sessions established", s.BGP.Established, s.BGP.Neighbors))
	t.row("packets in", fmt.Sprintf("%s received, %s generated", number(p.Received), number(p.Generated)))
	t.row("packets out", fmt.Sprintf("%s transmitted, %s consumed, %s dropped, %s held", number(p.Transmitted), number(p.Consumed), number(p.Dropped), number(p.Held)))
	t.row()
	t.row("INTERFACE", "STATE", "MODE", "QUEUES", "MTU", "RX PACKETS", "TX PACKETS")
	for _, i := range s.Interfaces {
		t.row(i.Name, portState(i), i.Mode, strconv.Itoa(i.Queues), strconv.Itoa(i.MTU), number(i.RxPackets), number(i.TxPackets))
	}
	printProblems(t, s.Interfaces)
}

func printOverlay(t *table, o *api.Overlay) {
	var state string
	switch config.Role(o.Role) {
	case config.RoleClient:
		state = fmt.Sprintf("%s; %s Servers, %s correspondents", cmp.Or(joined(o.Prefixes), "not joined"), number(o.Servers), number(o.Correspondents))
	case config.RoleRelay:
		state = number(o.Servers) + " Servers heard from"
	default:
		state = fmt.Sprintf("%s Clients, %s foreign Clients, %s Relays", number(o.Clients), number(o.ForeignClients), number(o.Relays))
	}
	t.row("overlay", o.Role+": "+state)
	t.row("control", fmt.Sprintf("%s messages received, %s refused or lost", number(o.Messages), number(o.Refused)))
}

func portState(i api.Interface) string {
	if i.Mode == "" {
		return "detached"
	}
	return linkState(i.Up)
}

func printProblems(t *table, ports []api.Interface) {
	for _, i := range ports {
		if i.Problem != "" {
			t.row()
			t.row(i.Name + ": " + i.Problem)
		}
	}
}

func linkState(up bool) string {
	if up {
		return "up"
	}
	return "down"
}

func printInterfaces(t *table, ports []api.Interface) {
	t.row("INTERFACE", "STATE", "DRIVER", "MODE", "QUEUES", "MTU", "MAC", "ADDRESSES")
	for _, i := range ports {
		t.row(i.Name, portState(i), i.Driver, i.Mode, strconv.Itoa(i.Queues), strconv.Itoa(i.MTU), i.MAC, joined(i.Addresses))
	}
	t.row()
	t.row("INTERFACE", "RX PACKETS", "RX BYTES", "TX PACKETS", "TX BYTES", "RX RING FULL", "RX DROPPED", "TX DROPPED")
	for _, i := range ports {
		t.row(i.Name, number(i.RxPackets), number(i.RxBytes), number(i.TxPackets), number(i.TxBytes),
			number(i.KernelRxRingFull), number(i.KernelRxDropped), number(i.KernelTxDropped))
	}
	printProblems(t, ports)
}

func printWorkers(t *table, workers []api.Worker) {
	t.row("WORKER", "CPU", "BUSY", "PACKETS", "NS/PACKET", "BATCH", "DROPPED", "QUEUES")
	for _, w := range workers {
		queues := make([]string, len(w.Queues))
		for i, q := range w.Queues {
			queues[i] = fmt.Sprintf("%s:%d (%s)", q.Interface, q.Queue, q.Mode)
		}
		t.row(strconv.Itoa(w.ID), strconv.Itoa(w.CPU), busyCell(w), number(w.Packets),
			meanCell(w.NSPerPacket), meanCell(w.BatchFill), number(w.Dropped), strings.Join(queues, ", "))
	}
}

func busyCell(w api.Worker) string {
	if w.Stuck {
		return "STUCK"
	}
	return fmt.Sprintf("%.1f%%", 100*w.BusyShare)
}

// meanCell is empty for the mean of nothing.
func meanCell(mean float64) string {
	if mean == 0 {
		return ""
	}
	return fmt.Sprintf("%.1f", mean)
}

func printDrops(t *table, drops []api.Drop) {
	var byWorkers, byKernel bool
	for _, d := range drops {
		if d.Packets == 0 {
			continue
		}
		if !byWorkers && !byKernel {
			t.row("REASON", "PACKETS", "MEANING")
		}
		t.row(d.Reason, number(d.Packets), d.Help)
		byWorkers, byKernel = byWorkers || !d.Kernel, byKernel || d.Kernel
	}
	switch {
	case !byWorkers && !byKernel:
		t.row("No packet has been dropped, by the workers or on the kernel's AF_XDP rings.")
	case !byKernel:
		t.row()
		t.row("The kernel has dropped nothing on the AF_XDP rings.")
	}
}
