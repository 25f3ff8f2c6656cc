package main

import (
	"fmt"

	"cairn/bench/internal/measure"
)

const (
	manyClients    = 100_000
	bytesPerClient = 2000 // at most
)

func serverRows() []measure.Case {
	return []measure.Case{
		serverVersusPlain("server-vs-plain", ipv4, serverDown),
		serverVersusPlain("server-up-vs-plain", ipv4, serverUp),
		serverVersusPlain("server-v6-vs-plain", ipv6, serverDown),
		serverVersusPlain("server-up-v6-vs-plain", ipv6, serverUp),
		{Name: "server-joins", Unit: "k/s", MaxRounds: 3, Setup: joinSides},
		{Name: "server-renewals", Unit: "k/s", MaxRounds: 3, Setup: renewalSides},
		{Name: "bytes-per-client", Unit: "bytes", Cost: true, MaxRounds: 1, Setup: clientWeightSides},
	}
}

func serverVersusPlain(name string, f family, traffic func(family, int) plan) measure.Case {
	row := versus(name, traffic(f, manyClients), plainAsTunnelled(f))
	setup := row.Setup
	row.Setup = func() (measure.Sides, error) {
		sides, err := setup()
		size := len(probe(f.inEP(0, 1)).in(f.server(0), f.router(0)).arriving(nil))
		sides.Note = fmt.Sprintf("%d Clients, one Relay; the peer is plain forwarding of the same family in frames of the same %d bytes; target 0.65", manyClients, size)
		return sides, err
	}
	return row
}

// serverDown is a Server's traffic from its Relay to all its Clients.
func serverDown(f family, clients int) plan {
	return serving(f, clients, func(client, host int) journey {
		inner := probe(f.inEP(client, host))
		return journey{inner.in(f.server(0), f.router(0)), inner.in(f.router(0), f.locator(client)), serverOf(client)}
	})
}

// serverUp is the other direction, in which every packet's origin is checked.
func serverUp(f family, clients int) plan {
	return serving(f, clients, func(client, host int) journey {
		inner := probe(f.addr(probeSubnet, host))
		inner.src = f.inEP(client, host)
		return journey{inner.in(f.locator(client), f.router(0)), inner.in(f.router(0), f.server(0)), 0}
	})
}

// serving spreads packets over Clients that have joined and renewed.
func serving(f family, clients int, trip func(client, host int) journey) plan {
	fill := func(t *tables) {
		p := t.addServer(f, clients)
		p.join()
		p.renew()
	}
	return func() scenario {
		return scenario{fill: fill, traffic: func() func(int) journey {
			choose := spread(clients)
			return func(i int) journey {
				client, visit := choose(i)
				return trip(client, 1+visit)
			}
		}}
	}
}

var exchangeNote = fmt.Sprintf("%d Clients with two prefixes each; signed both ways; tables published every %d; no socket, disk or BGP", manyClients, burst)

func joinSides() (measure.Sides, error) {
	return measure.Sides{Note: exchangeNote, Ours: func() (rate float64, _ error) {
		t, err := newTables(func(t *tables) { rate = t.addServer(ipv4, manyClients).join() })
		if err == nil {
			t.Close()
		}
		return rate / 1e3, err
	}}, nil
}

func renewalSides() (measure.Sides, error) {
	t, err := newTables(func(t *tables) { t.addServer(ipv4, manyClients).join() })
	if err != nil {
		return measure.Sides{}, err
	}
	renew := func() (float64, error) {
		rate := t.population.renew()
		return rate / 1e3, t.err
	}
	return measure.Sides{Note: exchangeNote, Ours: renew, Close: func() error { t.Close(); return nil }}, nil
}

func clientWeightSides() (measure.Sides, error) {
	w, err := weigh("client")
	if err == nil && w.Grown >= bytesPerClient*w.Entries {
		err = fmt.Errorf("%v, which is not under %d bytes each", w, bytesPerClient)
	}
	return measure.Sides{Ours: w.each, Note: w.String() + ", resident: the Server, its RIB and the workers' tables, after a join and a renewal"}, err
}
