package demo

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"cairn/internal/lab"
)

const eafMap = `
       a ───── itr ───── core ─────────── etr ───── b
  198.18.1.2                   MTU 1480  192.0.2.132   198.18.0.2

  Each name is a network namespace. itr, core and etr run Cairn. core is an
  upgraded router: it has a route to the ETR, and none to b.`

const (
	eafETR, eafSite, eafTarget = "192.0.2.132", "198.18.0.0/24", "198.18.0.2"
	eafNarrowMTU               = 1480
)

// eafHops are the addresses with which itr, core and etr face a.
var eafHops = []string{"198.18.1.1", "198.18.2.2", "198.18.3.2"}

// eafLab is the lab that eafMap draws.
type eafLab struct {
	*stage
	a, b           *lab.Host
	near, far      *lab.Host // switches on either side of core, to watch
	itr, core, etr *router
}

func eaf(s *stage) {
	s.line(eafMap)
	e := &eafLab{stage: s}
	e.heading("1. Start the routers")
	e.build()
	e.heading("2. Follow a ping")
	e.followPing()
	e.heading("3. Trace the route")
	for i, hop := range eafHops {
		e.expect(lab.Ping{TTL: i + 1}, lab.TimeExceeded, hop)
		e.passed("hop %d is %s, which is %s", i+1, hop, e.routers[i].host.Name())
	}
	e.heading("4. Find the path MTU")
	reply := e.expect(lab.Ping{Size: 1500, DF: true}, lab.TooBig, eafHops[1])
	e.require(reply.MTU == eafNarrowMTU, "core reports an MTU of %d", reply.MTU)
	e.passed("core tells a itself that the MTU is %d", reply.MTU)
	e.expect(lab.Ping{Size: reply.MTU, DF: true}, lab.Echoed, eafTarget)
	e.passed("a ping of %d bytes gets through: EAF takes none of them", reply.MTU)
	e.transfer(e.a, e.b, eafTarget)
	e.heading("5. Send what EAF cannot carry")
	e.expect(lab.Ping{Size: 2000}, lab.Prohibited, eafHops[0])
	e.passed("itr answers a fragment with an error, since the ETR needs the offset's bits")
	e.heading("6. Read the counters")
	e.accounts()
	marked, restored := e.summary(e.itr).Transforms.EAFMarked, e.summary(e.etr).Transforms.EAFRestored
	e.require(0 < restored && restored <= marked, "itr marked %d packets, and etr restored %d", marked, restored)
	e.passed("itr marked %d packets, and etr restored %d", marked, restored)
	s.line("")
}

func (e *eafLab) build() {
	itr, core, etr := e.host("itr"), e.host("core"), e.host("etr")
	e.a, e.b = e.host("a"), e.host("b")
	e.check(e.lab.Connect(e.a.End("eth0", "198.18.1.2/24"), itr.End("west", eafHops[0]+"/24")))
	e.check(e.lab.Connect(etr.End("east", "198.18.0.1/24"), e.b.End("eth0", eafTarget+"/24")))
	var err error
	e.near, err = e.lab.Bridge("near", []lab.End{itr.End("east", "198.18.2.1/24"), core.End("west", eafHops[1]+"/24")})
	e.check(err)
	e.far, err = e.lab.Bridge("far", []lab.End{core.End("east", "198.18.3.1/24"), etr.End("west", eafHops[2]+"/24")}, lab.MTU(eafNarrowMTU))
	e.check(err)
	e.check(etr.AddAddrs("lo", eafETR+"/32"))
	e.check(e.a.Route("0.0.0.0/0", eafHops[0]))
	e.check(e.b.Route("0.0.0.0/0", "198.18.0.1"))
	e.check(itr.Route(eafETR+"/32", eafHops[1]))
	e.check(core.Route(eafETR+"/32", eafHops[2]))
	e.check(core.Route("198.18.1.0/24", "198.18.2.1"))
	e.check(etr.Route("198.18.1.0/24", "198.18.3.1"))

	const upgraded = "[dataplane]\ninterfaces = [\"west\", \"east\"]\n\n[eaf]\n"
	e.itr = e.cairn(itr, upgraded+fmt.Sprintf("\n[[eaf.mapping]]\nprefix = %q\netr = %q\n", eafSite, eafETR))
	e.core = e.cairn(core, upgraded)
	e.etr = e.cairn(etr, upgraded+fmt.Sprintf("etr = %q\n", eafETR))
	e.suggest(e.a, "traceroute -n "+eafTarget)
	e.suggest(e.near, "tcpdump -xni port0")
	e.suggestAsking(e.itr, "lookup "+eafTarget)
	e.suggestAsking(e.core, "trace")
}

// expect pings b from a, and requires the given answer.
func (e *eafLab) expect(p lab.Ping, outcome lab.Outcome, from string) lab.Reply {
	p.To = eafTarget
	reply, err := e.a.Ping(e.ctx, p)
	e.check(err)
	e.require(reply.Outcome == outcome && reply.From.String() == from, "ping %s: got %v, not %s from %s", p.To, reply, outcome, from)
	return reply
}

func (e *eafLab) followPing() {
	seen := e.watchPing(lookout{e.a, "eth0"}, lookout{e.near, "port0"}, lookout{e.far, "port0"}, lookout{e.b, "eth0"})
	e.hop("a", "sends a ping")
	e.wire(seen[0].describe())
	e.hop("itr", "finds "+describeDecision(e.lookup(e.itr, eafTarget))+", and writes the ETR into the header")
	e.wire(seen[1].describe())
	e.hop("core", "looks up the ETR, and finds "+describeDecision(e.lookup(e.core, eafETR)))
	e.wire(seen[2].describe())
	e.hop("etr", "restores the header, and finds "+describeDecision(e.lookup(e.etr, eafTarget)))
	e.wire(seen[3].describe())
	e.hop("b", "answers")
	e.line("")

	for _, p := range seen[1:3] {
		e.require(p.etr().String() == eafETR && len(p) == len(seen[0]), "the core carried %v", p.describe())
	}
	e.require(e.lookup(e.core, eafTarget).Action == "unreachable", "core has a route to b")
	e.passed("the ping was %d bytes long on every link, and core has no route to b", len(seen[0]))
	e.require(bytes.Equal(seen[0].constant(), seen[3].constant()), "the ping left as %x and arrived as %x", seen[0], seen[3])
	e.passed("b got it byte for byte, but for the TTL and the checksum")
}

// watchPing is follow for packets that no ordinary decoder reads.
func (e *eafLab) watchPing(lookouts ...lookout) (seen []rawIPv4) {
	const ethernet, size = 14, 100
	for i, frames := range e.record(lookouts, func() { e.expect(lab.Ping{Size: size}, lab.Echoed, eafTarget) }) {
		at := slices.IndexFunc(frames, func(f lab.Frame) bool {
			return len(f.Bytes) >= ethernet+size && rawIPv4(f.Bytes[ethernet:]).addr(16).String() == eafTarget
		})
		e.require(at >= 0, "the ping was answered, but did not pass %s", lookouts[i].host.Name())
		seen = append(seen, frames[at].Bytes[ethernet:])
	}
	return seen
}

// A rawIPv4 is a packet in either form.
type rawIPv4 []byte

func (p rawIPv4) addr(at int) netip.Addr { return netip.AddrFrom4([4]byte(p[at:])) }

func (p rawIPv4) word(at int) uint32 { return uint32(binary.BigEndian.Uint16(p[at:])) }

// etr is invalid unless bit 48 is set.
func (p rawIPv4) etr() netip.Addr {
	if p[6]&0x80 == 0 {
		return netip.Addr{}
	}
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, p.word(6)<<18|p.word(10)<<2)))
}

// constant is the packet without its TTL and checksum.
func (p rawIPv4) constant() []byte { return slices.Concat(p[:8], p[9:10], p[12:]) }

func (p rawIPv4) describe() []string {
	meaning := "flags and offset; checksum"
	if etr := p.etr(); etr.IsValid() {
		meaning = "ETR " + etr.String()
	}
	return []string{
		fmt.Sprintf("IPv4 %s → %s  ttl %d  %d bytes", p.addr(12), p.addr(16), p[8], len(p)),
		fmt.Sprintf("bits 48-63 %04x  bits 80-95 %04x  (%s)", p.word(6), p.word(10), meaning),
	}
}
