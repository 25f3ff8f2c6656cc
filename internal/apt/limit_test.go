package apt

import (
	"net/netip"
	"testing"
	"time"

	"cairn/internal/header"
	"cairn/internal/netaddr"
)

// nth returns an address of 198.x.0.0/16.
func nth(x byte, n int) netip.Addr { return netip.AddrFrom4([4]byte{198, x, byte(n >> 8), byte(n)}) }

func TestTunnelRoutersAreLimited(t *testing.T) {
	n := newNetwork(t)
	n.configure(func(c *MapperConfig) { c.Routers = append(c.Routers, prefix("198.19.0.0/16")) })
	for i := range maxAskers + 3 {
		n.mapper.Notice(n.now, nth(19, i), hostB)
	}
	if c := n.mapper.Counters(); c.Refused[Limited] != 3 || len(n.mail) != maxAskers {
		t.Errorf("%d answers: %+v", len(n.mail), c)
	}
	n.mail = nil
	n.wait(ttl + time.Second)
	n.expect(hostB, etr1)
}

func TestFailureMessagesAreLimited(t *testing.T) {
	n := newNetwork(t)
	for i := range maxRemarks + 2 { // and one remark is for the mappers
		n.etr.Notice(n.now, nth(19, i), hostB)
	}
	if c := n.etr.Counters(); c.Refused[Limited] != 3 || len(n.mail) != maxRemarks-1 {
		t.Errorf("%d messages: %+v", len(n.mail), c)
	}
}

func TestTooBigDoesNotCrowdOutAFailure(t *testing.T) {
	n := newNetwork(t)
	n.expect(hostB, etr1)
	for i := range maxRemarks {
		n.itr.Receive(n.now, etr2, Border, quoting(header.ICMPUnreachable, 4, 1300, itr, etr1, nth(18, i)))
	}
	if refused := n.itr.Counters().Refused[Limited]; refused == 0 || len(n.errors)+int(refused) != maxRemarks {
		t.Errorf("%d errors were passed on, and %d refused", len(n.errors), refused)
	}
	n.itr.Receive(n.now, etr2, Border, unreachable(itr, etr1, hostB))
	n.expect(hostB, etr2)
}

func TestWideFailureDoesNotSearchTheWholeCache(t *testing.T) {
	n := newNetwork(t)
	n.itr.config.CacheSize = 2 * maxSearch
	n.expect(hostB, etr1)
	wide := Message{Kind: LinkDown, Prefix: prefix("198.19.0.0/16"), ETR: etr1}.Encode(false)
	for i := range maxSearch + 1 {
		n.expectRefusal(n.itr, etr1, Border, wide, Unrelated)
		n.itr.Receive(n.now, mapperAddr, Inside, Message{Kind: Entry, Prefix: netaddr.Host(nth(19, i)), ETR: etr2, TTL: ttl}.Encode(false))
	}
	n.itr.Receive(n.now, etr1, Border, wide)
	if n.expect(hostB, etr1); n.mapper.Counters().Refused[Unrelated] != 1 {
		t.Errorf("it was not left to the mapper: %+v", n.mapper.Counters())
	}
}

func TestFullTableIsCounted(t *testing.T) {
	n := newNetwork(t)
	n.atITR.full = true
	n.expectRefusal(n.itr, mapperAddr, Inside, Message{Kind: Entry, Prefix: netB, ETR: etr2, TTL: ttl}.Encode(false), Limited)
	n.atITR.full = false
	n.expect(hostB, etr1)
}
