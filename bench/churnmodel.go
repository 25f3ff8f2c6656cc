package main

import (
	"errors"
	"net/netip"
	"sync/atomic"

	"github.com/gaissmai/bart"
)

// churnModel follows the changes in tables of its own.
type churnModel struct {
	churn    *churn
	prefixes []netip.Prefix
	addrs    [2][]netip.Addr
	target   func(packet int) (ep, visit int)

	routes  *bart.Fast[int]
	servers []int // by EP
	applied int
}

func newChurnModel(c *churn, prefixes []netip.Prefix, addrs [2][]netip.Addr) *churnModel {
	m := &churnModel{churn: c, prefixes: prefixes, addrs: addrs, target: spread(c.eps), routes: modelOf(prefixes)}
	for ep := range c.eps {
		m.servers = append(m.servers, serverOf(ep))
	}
	return m
}

func (m *churnModel) scenario() scenario {
	fill := func(t *tables) {
		t.addRoutes(m.prefixes)
		t.addEPs(ipv4, m.churn.eps)
	}
	return scenario{fill: fill, traffic: func() func(int) journey { return m.journey }}
}

// journey sends bursts to IPv4, IPv6 and EPs in turn: every table that changes.
func (m *churnModel) journey(i int) journey {
	if kind := i / burst % 3; kind < len(m.addrs) {
		in := probe(m.addrs[kind][i])
		hop, _ := m.routes.Lookup(in.dst)
		return journey{in, in.forwarded(), hop}
	}
	ep, visit := m.target(i)
	return ipv4.tunnelled(probe(ipv4.inEP(ep, 1+visit)), m.servers[ep])
}

func (m *churnModel) advance(to int) {
	for ; m.applied < to; m.applied++ {
		switch c := m.churn.at(m.applied); {
		case !c.Prefix.IsValid():
			m.servers[c.ep] = c.hop
		case c.Withdraw:
			m.routes.Delete(c.Prefix)
		default:
			m.routes.Insert(c.Prefix, c.hop)
		}
	}
}

// verify forwards every packet under churn, and returns how many the changes
// rerouted. Each burst must agree wholly with one commit: the last that had
// returned when it arrived, or a later one that had begun.
func (m *churnModel) verify(r *router) (rerouted int, err error) {
	firstHops := make([]int, packets)
	for i := range firstHops {
		firstHops[i] = m.journey(i).hop
	}
	begun := make(chan int, 1<<20) // each commit, as the number of changes so far
	var returned atomic.Int64
	commit := func() {
		begun <- m.churn.applied
		r.tables.commit()
		returned.Store(int64(m.churn.applied))
	}
	_, err = m.churn.during(r.tables, commit, func() error {
		defer r.plane.Rest(0)
		j := judge{journey: m.journey}
		for i := 0; i < packets; i += burst {
			for oldest := int(returned.Load()); m.applied < oldest; {
				m.advance(<-begun)
			}
			r.exchange(0, r.burstAt(i), j.see)
			for fault := j.compare(); fault != nil; fault = j.compare() {
				if len(begun) == 0 {
					return fault
				}
				m.advance(<-begun)
			}
			j.nextBurst()
			for n := i; n < i+burst; n++ {
				if m.journey(n).hop != firstHops[n] {
					rerouted++
				}
			}
		}
		return nil
	})
	return rerouted, errors.Join(err, r.checkCounters())
}
