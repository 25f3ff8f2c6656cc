package stats

// Drop is the reason that a packet was discarded.
type Drop uint8

// The reasons, in the order that a packet meets them.
const (
	DropNotIP Drop = iota
	DropMalformed
	DropHeaderChecksum
	DropSourceRoute
	DropBadSource
	DropBadDestination
	DropNoRoute
	DropBlackhole
	DropUnreachable
	DropProhibited
	DropNoPort
	DropTTL
	DropTooBig
	DropNoNeighbor
	DropHoldFull
	DropNoEP
	DropUnknownPeer
	DropSpoofed
	DropOverlayFlow
	DropNotTunnelled
	DropPuntRate
	DropTunnelMalformed
	DropTunnelChecksum
	DropTunnelECN
	DropBackToSender
	DropFragmentRate
	DropBadFragment
	DropReassemblyTimeout
	DropReassemblyFull
	DropNoIdentifier
	DropMovedAgain
	DropTenantSpoofed
	DropTenantDenied
	DropUntranslatable
	DropNoListener
	DropFanOut
	DropAPTBorder
	DropAPTFromUser
	DropAPTNotOurs
	DropAPTLinkDown
	DropEAFRefused
	DropEAFFragment
	DropEAFTooLong
	DropEAFNotHere
	DropLoop
	DropHostFull
	DropNoFrame
	DropTxFull
	DropPortDown
	Drops // the number of reasons
)

var dropText = [Drops]struct{ name, help string }{
	DropNotIP:             {"not-ip", "the frame is neither IPv4 nor IPv6"},
	DropMalformed:         {"malformed", "the IP header is cut short, or its version, length or options are impossible"},
	DropHeaderChecksum:    {"header-checksum", "the IPv4 header checksum is wrong"},
	DropSourceRoute:       {"source-route", "the packet has an IPv4 source route option"},
	DropBadSource:         {"bad-source", "the source is unspecified, loopback, link-local, multicast or reserved"},
	DropBadDestination:    {"bad-destination", "the destination is unspecified, loopback, link-local, multicast or reserved"},
	DropNoRoute:           {"no-route", "no route matches the destination"},
	DropBlackhole:         {"blackhole", "the route is a blackhole"},
	DropUnreachable:       {"unreachable", "the route is of type unreachable, or none of its next hops can be reached"},
	DropProhibited:        {"prohibited", "the route is of type prohibit"},
	DropNoPort:            {"no-port", "the route leaves by an interface that is not in dataplane.interfaces"},
	DropTTL:               {"ttl-expired", "the TTL or hop limit ran out"},
	DropTooBig:            {"too-big", "the packet exceeds the MTU and may not be fragmented"},
	DropNoNeighbor:        {"no-neighbor", "the next hop did not answer ARP or neighbour discovery"},
	DropHoldFull:          {"hold-full", "too many packets were waiting for neighbours to answer"},
	DropNoEP:              {"no-ep", "the destination is in a virtual prefix, but no Server has its end-user prefix"},
	DropUnknownPeer:       {"tunnel-unknown-peer", "a tunnel packet came from an address that is not a known neighbour"},
	DropSpoofed:           {"tunnel-spoofed", "a neighbour tunnelled a packet whose source is not in its own prefixes"},
	DropOverlayFlow:       {"tunnel-not-ours", "another node's Client sent a packet for a prefix that is not behind this node"},
	DropNotTunnelled:      {"not-tunnelled", "a packet came from the underlay, to a Server or Client, outside any tunnel"},
	DropPuntRate:          {"control-rate", "overlay control messages came faster than their sender's limit, or than they were handled"},
	DropTunnelMalformed:   {"tunnel-malformed", "a tunnel packet has a wrong UDP length or holds no whole IP packet"},
	DropTunnelChecksum:    {"tunnel-checksum", "a tunnel packet has a wrong UDP checksum"},
	DropTunnelECN:         {"tunnel-ecn", "the outer header reports congestion, but the inner packet is not ECN-capable"},
	DropBackToSender:      {"tunnel-back-to-sender", "the only way on leads back to the neighbour that sent the packet"},
	DropFragmentRate:      {"fragment-rate", "IP-in-IPv4 was fragmented so fast that its identification would wrap"},
	DropBadFragment:       {"bad-fragment", "the fragments of a tunnel packet overlap, repeat or contradict each other"},
	DropReassemblyTimeout: {"reassembly-timeout", "the other fragments did not arrive in time"},
	DropReassemblyFull:    {"reassembly-full", "the fragment made room for newer ones, or its packet has too many"},
	DropNoIdentifier:      {"ila-no-mapping", "the ILA identifier is neither local nor mapped to another node"},
	DropTenantSpoofed:     {"tenant-spoofed", "the source is not a tenant system of its interface, or is a tenant's but came from outside"},
	DropTenantDenied:      {"tenant-denied", "no rule lets the tenant and its peer talk"},
	DropUntranslatable:    {"tenant-untranslatable", "the packet has no form in the other IP version, or no identifier can hold its group"},
	DropNoListener:        {"tenant-no-listener", "the tenant's multicast group has no listener or locator to send to"},
	DropFanOut:            {"tenant-fan-out", "one batch of a tenant's multicast asked for more copies than a worker makes at once"},
	DropMovedAgain:        {"ila-moved-again", "the ILA identifier is not here, and another node has already sent the packet on after it"},
	DropAPTBorder:         {"apt-border", "one of APT's own messages came from a user network, inside a tunnel, or across a border that it may not cross"},
	DropAPTFromUser:       {"apt-from-user", "a tunnel packet for this node's APT address came from a user network or inside another tunnel"},
	DropAPTNotOurs:        {"apt-not-ours", "a packet was tunnelled to this ETR for a prefix that is not one of its user networks"},
	DropAPTLinkDown:       {"apt-link-down", "the border link to the user network is down, and no other ETR is left to try"},
	DropEAFRefused:        {"eaf-refused", "an EAF packet, or IP in IP for the ETR, came inside a tunnel or by an interface that eaf.interfaces omits; IP in IP needs that key set"},
	DropEAFFragment:       {"eaf-fragment", "the destination has an EAF mapping, and EAF cannot carry a fragment"},
	DropEAFTooLong:        {"eaf-too-long", "the destination has an EAF mapping, and the packet may be fragmented but exceeds eaf.min_core_mtu"},
	DropEAFNotHere:        {"eaf-not-here", "the packet was sent to this node as its ETR, but is mapped to another, or the address is not eaf.etr"},
	DropLoop:              {"loop", "the packet was tunnelled or translated too many times inside this router"},
	DropHostFull:          {"host-full", "the queue to the host's own stack, or the one from it and the control plane, was full"},
	DropNoFrame:           {"no-frame", "no free frame was left for a fragment or a copy"},
	DropTxFull:            {"tx-full", "the transmit ring was full"},
	DropPortDown:          {"port-down", "the outgoing interface is down or gone"},
}

// String returns the name that operators see.
func (d Drop) String() string { return dropText[d].name }

// Help explains the reason in one line.
func (d Drop) Help() string { return dropText[d].help }
