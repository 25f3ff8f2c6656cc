package metrics

import (
	"runtime"
	"runtime/metrics"

	"cairn/control/internal/limit"
	"cairn/internal/stats"
)

// table has every metric. A name that ends in _total is a counter, and any
// other a gauge. docs/metrics.md lists them all.
var table = []struct {
	name, help string
	series
}{
	{"build_info", "Always 1; the labels describe the binary.", by(func(s *Snapshot, emit emit) { emit(1, s.Version, runtime.Version()) }, "version", "goversion")},
	{"healthy", "1 while /healthz would succeed.", single(func(s *Snapshot) float64 { return truth(s.Healthy) })},
	{"goroutines", "Goroutines in the forwarding process.", single(func(s *Snapshot) float64 { return float64(s.goroutines) })},
	{"heap_live_bytes", "Go heap that the forwarding process had in use at its last collection.", single(liveHeap)},
	{"config_reloads_total", "Reloads of the configuration file.", by(reloads, "result")},
	{"config_last_reload_successful", "0 if the latest reload was refused.", single(func(s *Snapshot) float64 { return truth(!s.LastReloadFailed) })},
	{"api_refusals_total", "Requests and connections that passed a limit of the API.", by(apiRefusals, "limit")},

	{"interface_info", "Always 1; the labels give the driver and the AF_XDP mode that was bound.", by(portInfo, "interface", "driver", "mode")},
	{"interface_up", "1 if the link is up.", perPort(func(s *Snapshot, port int) float64 { return truth(s.LinkUp[port]) })},
	{"interface_receive_packets_total", "Packets that workers received.", portCounter(stats.RxPackets)},
	{"interface_receive_bytes_total", "Bytes that workers received, in whole frames without the FCS.", portCounter(stats.RxBytes)},
	{"interface_transmit_packets_total", "Packets that workers transmitted.", portCounter(stats.TxPackets)},
	{"interface_transmit_bytes_total", "Bytes that workers transmitted, in whole frames without the FCS.", portCounter(stats.TxBytes)},
	{"interface_kernel_dropped_packets_total", "Packets that the kernel lost at the AF_XDP rings.", by(kernelDrops, "interface", "reason")},

	{"worker_receive_packets_total", "Packets that the worker received.", perWorker(func(w stats.Worker) float64 { return float64(w.Counters.Total(stats.RxPackets)) })},
	{"worker_batches_total", "Batches that the worker processed.", perWorker(func(w stats.Worker) float64 { return float64(w.Counters[stats.Batches]) })},
	{"worker_lost_frames", "Packet buffers that the worker cannot account for; anything but 0 is a bug.", perWorker(func(w stats.Worker) float64 { return float64(w.LostFrames) })},
	{"worker_stuck", "1 if the worker is awake but makes no progress.", perWorker(func(w stats.Worker) float64 { return truth(w.Stuck) })},

	{"dropped_packets_total", "Packets that workers dropped.", counters("reason", dropCounters())},
	{"generated_packets_total", "Packets made here: errors, fragments, reassembled packets and the host's.", counter(stats.Generated)},
	{"consumed_packets_total", "Packets that ended here: given to the host, fragmented or reassembled.", counter(stats.Consumed)},
	{"held_packets", "Packets waiting for a neighbour or for fragments.", counter(stats.Held)},
	{"dropped_neighbor_requests_total", "Requests to find or confirm a neighbour that were dropped because too many were waiting.",
		single(func(s *Snapshot) float64 { return float64(s.DroppedNeighborRequests) })},
	{"transformed_packets_total", "Packets rewritten on their way.", counters("transform", map[string]stats.Counter{
		"encapsulated": stats.Encapsulated, "decapsulated": stats.Decapsulated,
		"fragmented": stats.Fragmented, "reassembled": stats.Reassembled,
		"ila-translated": stats.Translated, "ila-restored": stats.Restored,
		"eaf-marked": stats.EAFMarked, "eaf-restored": stats.EAFRestored,
	})},
	{"icmp_errors_total", "ICMP errors that were sent, or withheld by the rate limit.", counters("result", map[string]stats.Counter{
		"sent": stats.ICMPSent, "limited": stats.ICMPLimited,
	})},
	{"requests_limited_total", "Searches for neighbours, and notices of traffic, that workers withheld under a flood.", answered(single(func(s *Snapshot) float64 { return float64(s.Status.Counters[stats.PuntsLimited]) }))},

	{"routes", "Prefixes that have a plain route.", answered(by(routes, "family"))},
	{"mappings", "End-user prefixes, ILA identifiers and prefixes with an ETR.", answered(by(mappings, "kind"))},
	{"unresolved_prefixes", "Prefixes with no usable next hop.", answered(single(func(s *Snapshot) float64 { return float64(s.Tables.Parked) }))},
	{"table_bytes", "Memory that the forwarding tables use.", answered(single(func(s *Snapshot) float64 { return float64(s.Tables.Bytes) }))},

	{"overlay_info", "Always 1; the label is the node's role.", ofOverlay(func(o *Overlay, emit emit) { emit(1, o.Role) }, "role")},
	{"overlay_neighbors", "Entries of the overlay's neighbour cache.", ofOverlay(overlayNeighbors, "kind")},
	{"overlay_own_prefixes", "Prefixes that this Client holds; 0 on other nodes.", ofOverlay(func(o *Overlay, emit emit) { emit(float64(o.Prefixes)) })},
	{"overlay_messages_total", "Control messages that the state machines received.", ofOverlay(func(o *Overlay, emit emit) { emit(float64(o.Received)) })},
	{"overlay_dropped_messages_total", "Control messages that were refused or lost.", ofOverlay(overlayLosses, "reason")},
	{"overlay_events_total", "What the state machines did.", ofOverlay(overlayEvents, "event")},

	{"apt_info", "Always 1; the label is the node's APT role.", ofAPTMachine(func(a *APTMachine, emit emit) { emit(1, a.Role) }, "role")},
	{"apt_events_total", "What the tunnel router or mapper did.", ofAPTMachine(aptEvents, "event")},
	{"apt_dropped_messages_total", "APT's requests and ICMP messages that were refused or lost.", ofAPTMachine(aptLosses, "reason")},

	{"ila_local_identifiers", "ILA identifiers that this node hosts.",
		answered(single(func(s *Snapshot) float64 { return float64(s.Identifiers.Local) }))},
	{"ila_duplicate_identifiers", "ILA identifiers that several nodes now claim, and not for a move or on purpose.",
		answered(single(func(s *Snapshot) float64 { return float64(s.Identifiers.Duplicates) }))},
	{"ila_duplicates_detected_total", "Times that an ILA identifier was found to be a duplicate.",
		answered(single(func(s *Snapshot) float64 { return float64(s.Identifiers.Detected) }))},

	{"bgp_speaker_up", "1 if the BGP child process answers.", ofSpeaker(func(s *Speaker) float64 { return truth(s.Up) })},
	{"bgp_speaker_restarts_total", "BGP child processes that replaced one that died or hung.", ofSpeaker(func(s *Speaker) float64 { return float64(s.Restarts) })},
	{"bgp_speaker_unlogged_lines_total", "Lines about BGP that were left out of the log, to limit its rate.", ofSpeaker(func(s *Speaker) float64 { return float64(s.Unlogged) })},
	{"bgp_session_up", "1 if the session is established.", perSession(func(s Session) (float64, bool) { return truth(s.Up), true })},
	{"bgp_session_last_change_timestamp_seconds", "When the session last came up, went down or was configured.", perSession(func(s Session) (float64, bool) { return float64(s.Since.Unix()), !s.Since.IsZero() })},
	{"bgp_session_faults_total", "What the neighbour did wrong. A reason appears when it first occurs.", by(sessionFaults, "neighbor", "asn", "kind", "reason")},
	{"bgp_session_accepted_prefixes", "Prefixes that passed policy and for which the neighbour has a best path.", perSession(func(s Session) (float64, bool) { return float64(s.Accepted), !s.Since.IsZero() })},

	{"apt_pinned_keys", "Prefixes whose key this mapper has pinned.", ofExchange(pinnedKeys)},
	{"apt_overlapping_prefixes", "Mapped prefixes that lie inside another mapped prefix.", ofExchange(overlappingPrefixes)},
	{"apt_announcements_refused_total", "Mappings from other mappers that were not taken.", by(refusedAnnouncements, "reason")},
}

func liveHeap(*Snapshot) float64 {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	return float64(live[0].Value.Uint64())
}

func reloads(s *Snapshot, emit emit) {
	emit(float64(s.Reloads), "success")
	emit(float64(s.FailedReloads), "failure")
}

func apiRefusals(s *Snapshot, emit emit) {
	for kind := range limit.Kinds {
		emit(float64(s.APIRefusals[kind]), kind.String())
	}
}

func portInfo(s *Snapshot, emit emit) {
	for _, p := range s.Status.Ports {
		emit(1, p.Name, p.Driver, p.Mode)
	}
}

func kernelDrops(s *Snapshot, emit emit) {
	for _, p := range s.Status.Ports {
		emit(float64(p.KernelRxDropped), p.Name, "kernel-rx-dropped")
		emit(float64(p.KernelRxRingFull), p.Name, "kernel-rx-ring-full")
		emit(float64(p.KernelTxDropped), p.Name, "kernel-tx-dropped")
	}
}

func routes(s *Snapshot, emit emit) {
	emit(float64(s.Tables.IPv4), "ipv4")
	emit(float64(s.Tables.IPv6), "ipv6")
}

func mappings(s *Snapshot, emit emit) {
	emit(float64(s.Tables.Overlay), "overlay")
	emit(float64(s.Tables.ILA), "ila")
	emit(float64(s.Tables.APT), "apt")
	emit(float64(s.Tables.EAF), "eaf")
}
