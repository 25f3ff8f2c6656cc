package bgp

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

// dials has BIRD open the connection, so that the speaker's listener is tested.
func (p *peer) dials() *peer {
	p.Passive = true
	p.options += "passive off; connect delay time 1; connect retry time 1;"
	return p
}

// behindRouter moves the peer's address one hop further away.
func (p *peer) behindRouter() *peer {
	router, net := p.host, fmt.Sprintf("198.19.%d.", p.number)
	p.host = p.rig.lab.Host(fmt.Sprint("far", p.number))
	p.rig.lab.Connect(router.End("down", net+"1/24"), p.host.End("up", net+"2/24"))
	router.Forward()
	p.host.Route("198.18.0.0/16", net+"1")
	p.rig.self.Route(net+"0/24", p.Address.String())
	p.Address, p.only4 = netip.MustParseAddr(net+"2"), true
	p.options += "multihop 8;"
	return p
}

// awaitDrop waits for one of the kernel's TCP counters to show a refused segment.
func (r *rig) awaitDrop(counter string) {
	r.t.Helper()
	labtest.Eventually(r.t, counter, func() bool {
		text, err := os.ReadFile("/proc/self/net/netstat")
		r.must(err)
		lines := strings.Split(string(text), "\n")
		for i, name := range strings.Fields(lines[0]) {
			if name == counter {
				n, _ := strconv.Atoi(strings.Fields(lines[1])[i])
				return n > 0
			}
		}
		return false
	})
}

func TestPassword(t *testing.T) {
	inRig(t, func(r *rig) {
		const secret = "open-sesame"
		called, calling := r.addPeer(config.KindTransit, 64501), r.addPeer(config.KindTransit, 64502).overIPv6().dials()
		wrong, unsigned := r.addPeer(config.KindTransit, 64503).dials(), r.addPeer(config.KindTransit, 64504).dials()
		called.options += `password "` + secret + `";`
		calling.options += `password "` + secret + `";`
		wrong.options += `password "guess";`
		for i, p := range r.peers {
			p.Password = secret
			p.announce(fmt.Sprintf("192.0.2.%d/32", i+1))
		}
		if _, err := r.configured().forChild(); err != nil {
			labtest.Missing(t, err.Error())
		}
		r.start()
		r.awaitDrop("TCPMD5Failure")
		r.awaitDrop("TCPMD5NotFound")
		signed := []string{"192.0.2.1/32 transit 198.18.1.2", "192.0.2.2/32 transit 198.18.2.2"}
		r.learns(signed...)

		unsigned.Password = ""
		r.must(r.Reconfigure(r.configured()))
		r.learns(append(signed, "192.0.2.4/32 transit 198.18.4.2")...)

		exposed := fmt.Sprint(r.logs.All())
		for _, file := range []string{"cmdline", "environ"} {
			text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", r.childProcess().Pid, file))
			r.must(err)
			exposed += string(text)
		}
		if strings.Contains(exposed, secret) {
			t.Error("the password is in the log, the arguments or the environment")
		}
	})
}

func TestDistance(t *testing.T) {
	inRig(t, func(r *rig) {
		near := r.addPeer(config.KindTransit, 64501).dials()
		twoHops, tooFar := r.addPeer(config.KindTransit, 64502).behindRouter(), r.addPeer(config.KindTransit, 64503).behindRouter()
		near.TTLSecurity, twoHops.TTLSecurity, tooFar.TTLSecurity = 1, 2, 1
		multihop := r.addPeer(config.KindTransit, 64504).behindRouter()
		multihop.Multihop = 2
		for i, p := range r.peers {
			if p.TTLSecurity > 0 {
				p.options += "ttl security on;"
			}
			p.announce(fmt.Sprintf("192.0.2.%d/32", i+1))
		}
		r.addPeer(config.KindServer, 64505).behindRouter().announce("203.0.113.16/28")
		r.start()
		r.awaitDrop("TCPMinTTLDrop")
		r.learns("192.0.2.1/32 transit 198.18.1.2", "192.0.2.2/32 transit 198.19.2.2", "192.0.2.4/32 transit 198.19.4.2",
			"203.0.113.16/28 server 198.19.5.2")
	})
}

func TestNextHopsThatAreNotGlobal(t *testing.T) {
	inRig(t, func(r *rig) {
		p := r.addScripted(config.KindTransit, 64501)
		r.start()
		s := p.script()
		for prefix, nextHop := range map[string]string{"2001:db8:e::/48": "fe80::2", "2001:db8:d::/48": "::"} {
			reach := slices.Concat([]byte{0, 2, 1, 16}, netip.MustParseAddr(nextHop).AsSlice(), []byte{0}, labtest.BGPPrefixes(prefixes(prefix)...))
			s.Send(labtest.BGPRoutes(nil, append(labtest.BGPPath(p.ASN, p.Address), labtest.BGPAttribute(0x80, 14, reach...)...), nil))
		}
		r.learns("2001:db8:e::/48 transit fe80::2%to1", "2001:db8:d::/48 transit 198.18.1.2")
	})
}

func TestPrefixLimit(t *testing.T) {
	inRig(t, func(r *rig) {
		p := r.addPeer(config.KindTransit, 64501)
		p.MaxPrefixes = 2
		p.announce("192.0.2.0/24", "2001:db8:e::/48")
		r.start()
		both := []string{"192.0.2.0/24 transit 198.18.1.2", "2001:db8:e::/48 transit 2001:db8:f:1::2"}
		r.learns(both...)

		// Policy rejects the third, but it takes memory all the same.
		p.announce("192.0.2.0/24", "2001:db8:e::/48", "203.0.113.0/25")
		p.failsWith("prefix limit of 2 exceeded")
		p.isAtFault(wire.TooManyPrefixes, 1)
		r.learns()
		if state := p.status().State; state != "held" {
			t.Errorf("the session is %s", state)
		}

		p.MaxPrefixes = 3
		r.must(r.Reconfigure(r.configured()))
		r.learns(both...)
	})
}

func TestWrongASNIsReported(t *testing.T) {
	inRig(t, func(r *rig) {
		p := r.addPeer(config.KindTransit, 64501)
		p.announce()
		p.ASN++
		r.start()
		p.failsWith("bad peer as")
	})
}
