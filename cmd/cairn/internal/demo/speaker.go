package demo

import (
	"context"
	"errors"
	"net/netip"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/server"
	"github.com/spf13/cobra"

	"cairn/internal/lab"
)

// A speaker stands in for BIRD or FRR, so that a demo needs no other package.
// It announces one prefix to one peer.
type speaker struct {
	asn, peerASN          uint32
	routerID, peer        string
	prefix, prefixNextHop string
}

// announce starts a speaker in a host, as a process, so that it lives in the
// host's namespace and in a kept lab.
func (s *stage) announce(h *lab.Host, name string, sp speaker) {
	_, err := h.Start(name, h.Command(s.binary, "demo", "speaker",
		"--asn", strconv.FormatUint(uint64(sp.asn), 10), "--router-id", sp.routerID,
		"--peer-asn", strconv.FormatUint(uint64(sp.peerASN), 10), "--peer", sp.peer,
		"--prefix", sp.prefix, "--next-hop", sp.prefixNextHop))
	s.check(err)
}

// SpeakerCommand is the hidden subcommand of demo that runs a speaker.
func SpeakerCommand() *cobra.Command {
	var sp speaker
	cmd := &cobra.Command{
		Use:    "speaker",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
			defer stop()
			return sp.run(ctx)
		},
	}
	flags := cmd.Flags()
	flags.Uint32Var(&sp.asn, "asn", 0, "own AS number")
	flags.StringVar(&sp.routerID, "router-id", "", "own BGP identifier")
	flags.Uint32Var(&sp.peerASN, "peer-asn", 0, "the peer's AS number")
	flags.StringVar(&sp.peer, "peer", "", "the peer's address")
	flags.StringVar(&sp.prefix, "prefix", "", "the prefix to announce")
	flags.StringVar(&sp.prefixNextHop, "next-hop", "", "the prefix's next hop")
	return cmd
}

func (sp speaker) run(ctx context.Context) error {
	path, err := sp.path()
	if err != nil {
		return err
	}
	s := server.NewBgpServer()
	go s.Serve()
	const noListener = -1
	global := &api.Global{Asn: sp.asn, RouterId: sp.routerID, ListenPort: noListener}
	if err := s.StartBgp(ctx, &api.StartBgpRequest{Global: global}); err != nil {
		return err
	}
	defer s.Stop()
	if _, err := s.AddPath(ctx, &api.AddPathRequest{Path: path}); err != nil {
		return err
	}
	err = s.AddPeer(ctx, &api.AddPeerRequest{Peer: &api.Peer{
		Conf:     &api.PeerConf{NeighborAddress: sp.peer, PeerAsn: sp.peerASN},
		Timers:   &api.Timers{Config: &api.TimersConfig{ConnectRetry: 1}},
		AfiSafis: []*api.AfiSafi{{Config: &api.AfiSafiConfig{Family: path.Family, Enabled: true}}},
	}})
	if err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

func (sp speaker) path() (*api.Path, error) {
	prefix, badPrefix := netip.ParsePrefix(sp.prefix)
	nextHop, badNextHop := netip.ParseAddr(sp.prefixNextHop)
	if err := errors.Join(badPrefix, badNextHop); err != nil {
		return nil, err
	}
	var nlri bgp.AddrPrefixInterface
	var reach bgp.PathAttributeInterface
	if bits, addr := uint8(prefix.Bits()), prefix.Addr(); addr.Is4() {
		nlri = bgp.NewIPAddrPrefix(bits, addr.String())
		reach = bgp.NewPathAttributeNextHop(nextHop.String())
	} else {
		nlri = bgp.NewIPv6AddrPrefix(bits, addr.String())
		reach = bgp.NewPathAttributeMpReachNLRI(nextHop.String(), []bgp.AddrPrefixInterface{nlri})
	}
	origin := bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP)
	return apiutil.NewPath(nlri, false, []bgp.PathAttributeInterface{origin, reach}, time.Now())
}
