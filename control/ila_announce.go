package control

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"cairn/control/internal/bgp"
	"cairn/control/internal/claim"
	"cairn/internal/config"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
)

// identifiers is the ILA control plane's state.
type identifiers struct {
	*claim.Registry
	detected uint64 // duplicates, since the start
	remapped bool   // since the last commit

	// What the announcements were made for; a reload replaces either.
	config  *config.Config
	speaker *bgp.Speaker
}

// announceIdentifiers tells the speaker which identifiers have become local, or
// ceased to be. It follows a commit, so no packet is invited before the workers
// can deliver it.
func (d *daemon) announceIdentifiers() (err error) {
	ids, now := &d.identifiers, time.Now()
	ids.remapped = false
	if ids.config != d.Config || ids.speaker != d.speaker {
		ids.config, ids.speaker = d.Config, d.speaker
		d.rib.FollowHosted(d.hostingSIRs())
		err = ids.Review(now, func(addr netip.Addr, _ uint32) bool { return !d.mappable(addr) })
	}
	for addr, local := range d.rib.TakeHosted() {
		local = local && d.checkIdentifier(netaddr.Host(addr)) == nil
		err = cmp.Or(err, ids.Host(now, addr, local))
		switch {
		case d.speaker == nil:
		case local:
			domain, _ := d.Config.ILA.DomainOf(addr)
			d.speaker.AnnounceIdentifier(addr, d.Config.ILA.Domains[domain].Locators[0], d.isShared(addr))
		default:
			d.speaker.WithdrawIdentifier(addr)
		}
	}
	if ids.remapped {
		err = errors.Join(err, d.rib.Commit())
	}
	return err
}

// hostingSIRs returns the SIR prefixes of the domains where this node has a locator.
func (d *daemon) hostingSIRs() (sirs []netip.Prefix) {
	for _, domain := range d.Config.ILA.Domains {
		if len(domain.Locators) > 0 {
			sirs = append(sirs, domain.SIR)
		}
	}
	return sirs
}

// mappable reports whether BGP may still map an address after a reload.
func (d *daemon) mappable(addr netip.Addr) bool {
	_, ok := d.Config.ILA.DomainOf(addr)
	return ok && d.speaker != nil && d.checkIdentifier(netaddr.Host(addr)) == nil
}

// isShared reports whether several nodes are meant to host an identifier. A
// multicast group may always have listeners at several.
func (d *daemon) isShared(addr netip.Addr) bool {
	_, id := ila.Split(addr)
	if domain, ok := d.Config.ILA.DomainOf(addr); ok && d.Config.ILA.Domains[domain].Typed && ila.TypeOf(id) == ila.VirtualGroup {
		return true
	}
	return slices.ContainsFunc(d.Config.ILA.Shared, func(p netip.Prefix) bool { return p.Contains(addr) })
}
