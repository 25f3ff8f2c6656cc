package speaker

import (
	"context"
	"math"
	"net/netip"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// connectRetry is in seconds. GoBGP waits one to two times this between
// attempts, and gives each a second less to connect.
const connectRetry = 3

var (
	ipv4 = &api.Family{Afi: api.Family_AFI_IP, Safi: api.Family_SAFI_UNICAST}
	ipv6 = &api.Family{Afi: api.Family_AFI_IP6, Safi: api.Family_SAFI_UNICAST}
	vpn4 = &api.Family{Afi: api.Family_AFI_IP, Safi: api.Family_SAFI_MPLS_VPN}
	vpn6 = &api.Family{Afi: api.Family_AFI_IP6, Safi: api.Family_SAFI_MPLS_VPN}
)

// isExternal tells the kinds that carry plain routes from those that carry
// mappings.
func isExternal(kind config.NeighborKind) bool {
	return kind == config.KindTransit || kind == config.KindRelay
}

// describe puts a neighbour in GoBGP's terms.
func (s *speaker) describe(n wire.Neighbor, restarting bool) *api.Peer {
	hold := uint64(n.HoldTime / time.Second)
	p := &api.Peer{
		Conf: &api.PeerConf{
			NeighborAddress: n.Address.String(),
			PeerAsn:         n.ASN,
			AuthPassword:    string(n.Password),
			// The import policy finds loops instead: GoBGP's own check leaves
			// in place the route that the looping one replaces.
			AllowOwnAsn: math.MaxUint8,
		},
		Timers: &api.Timers{Config: &api.TimersConfig{
			ConnectRetry: connectRetry, HoldTime: hold, KeepaliveInterval: hold / 3,
		}},
		Transport: &api.Transport{PassiveMode: n.Passive, RemotePort: uint32(n.Port)},
		GracefulRestart: &api.GracefulRestart{
			Enabled:         n.GracefulRestart,
			RestartTime:     uint32(s.settings.RestartTime / time.Second),
			DeferralTime:    uint32(deferral(n.Kind, s.settings.RestartTime) / time.Second),
			LocalRestarting: n.GracefulRestart && restarting,
		},
	}
	offered := []*api.Family{ipv4, ipv6}
	if n.Kind == config.KindRelay { // see announce
		offered = append(offered, vpn4, vpn6)
	}
	for _, family := range offered {
		p.AfiSafis = append(p.AfiSafis, &api.AfiSafi{
			Config:            &api.AfiSafiConfig{Family: family, Enabled: true},
			MpGracefulRestart: &api.MpGracefulRestart{Config: &api.MpGracefulRestartConfig{Enabled: n.GracefulRestart}},
		})
	}
	if n.Kind == config.KindILA { // so that a reflector can pass on every locator (RFC 7911)
		for _, family := range p.AfiSafis {
			family.AddPaths = &api.AddPaths{Config: &api.AddPathsConfig{Receive: true}}
		}
	}
	switch {
	case n.Kind == config.KindMapper:
		p.Conf.Vrf = mapperVRF
	case n.Kind == config.KindEAF:
		p.Conf.Vrf = eafVRF
	case !isExternal(n.Kind):
		p.Conf.Vrf = mappingVRF
	}
	if n.LocalAddress.IsValid() {
		p.Transport.LocalAddress = n.LocalAddress.String()
	}
	switch {
	case n.TTLSecurity > 0: // RFC 5082
		p.TtlSecurity = &api.TtlSecurity{Enabled: true, TtlMin: 256 - uint32(n.TTLSecurity)}
	case n.Multihop > 0:
		p.EbgpMultihop = &api.EbgpMultihop{Enabled: true, MultihopTtl: uint32(n.Multihop)}
	case !isExternal(n.Kind): // Servers, their Relays and ILA nodes may be anywhere
		p.EbgpMultihop = &api.EbgpMultihop{Enabled: true, MultihopTtl: math.MaxUint8}
	}
	return p
}

// resend sends a neighbour all its routes again, if its session is up.
func (s *speaker) resend(ctx context.Context, addr netip.Addr) error {
	return s.bgp.ResetPeer(ctx, &api.ResetPeerRequest{Address: addr.String(), Soft: true, Direction: api.ResetPeerRequest_OUT})
}

func (s *speaker) removePeer(ctx context.Context, n wire.Neighbor) error {
	if n.Password != "" {
		// DeletePeer leaves the key on the listening socket; UpdatePeer removes it.
		keyless := s.describe(n, false)
		keyless.Conf.AuthPassword, keyless.Conf.AdminDown = "", true
		if _, err := s.bgp.UpdatePeer(ctx, &api.UpdatePeerRequest{Peer: keyless}); err != nil {
			return err
		}
	}
	return s.bgp.DeletePeer(ctx, &api.DeletePeerRequest{Address: n.Address.String()})
}
