package bgp

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// forChild checks what GoBGP would get wrong in silence, and copies the
// settings into the form that the child takes.
func (s Settings) forChild() (*wire.Settings, error) {
	out := &wire.Settings{
		Role:        s.Role,
		ASN:         s.BGP.ASN,
		RouterID:    s.BGP.RouterID,
		Port:        s.BGP.Port,
		Listen:      slices.Clone(s.BGP.Listen),
		RestartTime: time.Duration(s.BGP.RestartTime),
		VPs:         slices.Clone(s.VPs),
		SIRs:        slices.Clone(s.SIRs),
		Locators:    slices.Clone(s.Locators),
	}
	for _, n := range s.BGP.Neighbors {
		if err := checkPassword(n); err != nil {
			return nil, fmt.Errorf("BGP neighbor %s: %w", n.Address, err)
		}
		if s.Role == config.RoleServer && n.Kind == config.KindRelay {
			n.Kind = wire.KindUpstream
		}
		out.Neighbors = append(out.Neighbors, wire.Neighbor{
			Address:         n.Address,
			ASN:             n.ASN,
			Kind:            n.Kind,
			Locator:         cmp.Or(n.Locator, n.Address),
			LocalAddress:    n.LocalAddress,
			Port:            n.Port,
			Password:        n.Password,
			TTLSecurity:     n.TTLSecurity,
			Multihop:        n.Multihop,
			MaxPrefixes:     n.MaxPrefixes,
			HoldTime:        time.Duration(n.HoldTime),
			Passive:         n.Passive,
			GracefulRestart: n.GracefulRestart == nil || *n.GracefulRestart,
		})
	}
	return out, nil
}

// checkPassword makes sure that the key will take: where it does not, GoBGP
// goes on to accept unsigned connections.
func checkPassword(n config.Neighbor) error {
	if n.Password == "" {
		return nil
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("probing for TCP MD5: %w", err)
	}
	defer unix.Close(fd)
	probe := unix.TCPMD5Sig{Addr: unix.SockaddrStorage{Family: unix.AF_INET}, Keylen: 1}
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &probe); err != nil {
		return fmt.Errorf("the kernel refuses TCP MD5 (%w); use one with CONFIG_TCP_MD5SIG, or remove the password", err)
	}
	return nil
}

// fixedKey names a setting that differs but is fixed for a child's life.
func fixedKey(old, next *wire.Settings) string {
	switch {
	case old.ASN != next.ASN:
		return "bgp.asn"
	case old.RouterID != next.RouterID:
		return "bgp.router_id"
	case old.Port != next.Port:
		return "bgp.port"
	case !slices.Equal(old.Listen, next.Listen):
		return "bgp.listen"
	case old.RestartTime != next.RestartTime:
		return "bgp.restart_time"
	}
	return ""
}
