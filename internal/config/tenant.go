package config

import (
	"net/netip"
	"slices"
)

// Tenant is a virtual network (ILA 5.3), as far as this node takes part in it.
type Tenant struct {
	VNID       uint32         `toml:"vnid,required"`
	SIR        netip.Prefix   `toml:"sir"` // its domain; see ILA.TenantDomain
	IPv4       netip.Prefix   `toml:"ipv4"`
	IPv6       netip.Prefix   `toml:"ipv6"` // a /96
	Interfaces []string       `toml:"interfaces"`
	Allow      []uint32       `toml:"allow"`    // other virtual networks that it may talk with
	Outside    []netip.Prefix `toml:"outside"`  // peers beyond any virtual network
	Services   []netip.Prefix `toml:"services"` // such peers that see it in SIR form
	Groups     []netip.Addr   `toml:"groups"`   // multicast groups with listeners here
	Systems    []TenantSystem `toml:"system"`
	Aliases    []TenantAlias  `toml:"alias"`
}

// TenantSystem is a tenant's address that lives behind this node.
type TenantSystem struct {
	Address   netip.Addr `toml:"address,required"`
	Interface string     `toml:"interface"` // may be empty if the tenant has only one
}

// TenantAlias is the address by which an IPv4 tenant knows an IPv6 peer.
type TenantAlias struct {
	IPv4    netip.Addr `toml:"ipv4,required"`
	Address netip.Addr `toml:"address,required"`
}

// TenantDomain returns the index in Domains of a tenant's domain.
func (c ILA) TenantDomain(t *Tenant) (int, bool) {
	if !t.SIR.IsValid() {
		return 0, len(c.Domains) == 1
	}
	i := slices.IndexFunc(c.Domains, func(d Domain) bool { return d.SIR == t.SIR })
	return i, i >= 0
}

// InterfaceOf returns the interface that a system is behind.
func (t *Tenant) InterfaceOf(s TenantSystem) string {
	if s.Interface == "" && len(t.Interfaces) == 1 {
		return t.Interfaces[0]
	}
	return s.Interface
}
