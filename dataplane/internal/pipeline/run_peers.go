package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/prefetch"
	"cairn/lpm"
)

// findPeers is peerOf for the leading senders that are known. It reports whether
// any of them may be Checked, and changes the keys.
func (p *Pipeline) findPeers(keys []lpm.Key) (peers []uint32, checked bool) {
	peers = p.scratch[:len(keys)]
	if allEqual(keys) { // as in a burst from one Relay, or one Client's transfer
		peer := p.tables.Exact.Lookup(keys[0])
		if fill(peers, peer); peer != 0 {
			return peers, fib.Peer(peer)&fib.Checked != 0
		}
	} else {
		p.tables.Exact.LookupBatch(keys, peers)
	}
	var flags uint32
	for i, peer := range peers {
		if flags |= peer; peer == 0 {
			return peers[:i+p.findHosts(keys[i:], peers[i:])], true
		}
	}
	return peers, fib.Peer(flags)&fib.Checked != 0
}

// findHosts fills in the peers that spread their flows over source ports, and
// returns how many come before the first stranger.
func (p *Pipeline) findHosts(keys []lpm.Key, peers []uint32) int {
	var hosts [Batch]uint32
	for i := range keys {
		keys[i] = fib.HostKeyOf(keys[i])
	}
	p.tables.Exact.LookupBatch(keys, hosts[:])
	for i, peer := range peers {
		if peer != 0 {
			continue
		}
		if peers[i] = hosts[i] &^ uint32(fib.SomePort); peers[i] == 0 {
			return i
		}
	}
	return len(peers)
}

func (p *Pipeline) prefetchRecords(peers []uint32) {
	if len(p.tables.Actions) <= cachedActions || len(peers) == 0 {
		return
	}
	var records [Batch]uint32
	for i, peer := range peers {
		records[i%Batch] = fib.Peer(peer).Record()
	}
	prefetch.Elements(p.tables.Actions, records[:len(peers)])
}

// checkOriginRun counts the leading tunnel packets whose inner source is one
// that their sender may use.
func (p *Pipeline) checkOriginRun(packets []packet, peers []uint32, overhead uint32) int {
	mem, actions := p.mem, viewOf(p.tables.Actions)
	packets = packets[:len(peers)]
	for i := range peers {
		peer := fib.Peer(peers[i])
		if peer&fib.Checked == 0 {
			continue
		}
		record, ip := actions.at(peer.Record()), mem.window(packets[i].at+overhead)
		if header.IP(ip).Is6() {
			if !record.Owns6(be.Uint64(ip[8:])) {
				return i
			}
		} else if !record.Owns4(be.Uint32(ip[12:])) {
			return i
		}
	}
	return len(peers)
}
