package wire

import (
	"context"
	"fmt"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/server"
)

// ChildArg is the one argument with which the program must call RunChild.
const ChildArg = "bare-gobgp"

// gcPercent is what Cairn gives its own GoBGP, and faster than Go's default.
const gcPercent = 150

// What the child prints.
const (
	saysListening = "bare GoBGP listens\n"
	saysLoaded    = "bare GoBGP has every End-of-RIB\n"
	saysCounted   = "bare GoBGP holds %d prefixes\n"
)

// RunChild is GoBGP with no policy and nobody watching its routes. It takes
// one table, and waits to be killed.
func RunChild() error {
	ctx, bgp := context.Background(), server.NewBgpServer()
	go bgp.Serve()
	global := &api.Global{Asn: routerAS, RouterId: routerAddr, ListenPort: 179, ListenAddresses: []string{routerAddr}}
	if err := bgp.StartBgp(ctx, &api.StartBgpRequest{Global: global}); err != nil {
		return err
	}
	families := []*api.Family{{Afi: api.Family_AFI_IP, Safi: api.Family_SAFI_UNICAST}, {Afi: api.Family_AFI_IP6, Safi: api.Family_SAFI_UNICAST}}

	// Counting walks the table, so End-of-RIB is what stops the clock.
	ends := make(chan struct{})
	watch := &api.WatchEventRequest_Table{Filters: []*api.WatchEventRequest_Table_Filter{{Type: api.WatchEventRequest_Table_Filter_EOR}}}
	if err := bgp.WatchEvent(ctx, &api.WatchEventRequest{Table: watch}, func(*api.WatchEventResponse) { ends <- struct{}{} }); err != nil {
		return err
	}
	peer := &api.Peer{Conf: &api.PeerConf{NeighborAddress: birdAddr, PeerAsn: birdAS}, Transport: &api.Transport{PassiveMode: true}}
	for _, family := range families {
		peer.AfiSafis = append(peer.AfiSafis, &api.AfiSafi{Config: &api.AfiSafiConfig{Family: family, Enabled: true}})
	}
	if err := bgp.AddPeer(ctx, &api.AddPeerRequest{Peer: peer}); err != nil {
		return err
	}
	fmt.Print(saysListening)
	for range families {
		<-ends
	}
	fmt.Print(saysLoaded)

	var prefixes uint64
	for _, family := range families {
		table, err := bgp.GetTable(ctx, &api.GetTableRequest{TableType: api.TableType_GLOBAL, Family: family})
		if err != nil {
			return err
		}
		prefixes += table.NumDestination
	}
	fmt.Printf(saysCounted, prefixes)
	time.Sleep(patience)
	return nil
}
