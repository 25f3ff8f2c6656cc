package config

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	maxServers    = 8
	maxCandidates = 64
	maxLinks      = 8
	minKeepalive  = 100 * time.Millisecond
	maxKeepalive  = time.Hour
	maxDNSName    = 253
)

var (
	// An ID is the same text in a shell, a spreadsheet, a log and a DUID.
	clientID = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$`)
	dnsName  = regexp.MustCompile(`^([A-Za-z0-9_][A-Za-z0-9_-]{0,62}\.)*[A-Za-z][A-Za-z0-9_-]{0,62}\.?$`)
)

// CheckClientID reports why text cannot name a Client, without quoting it.
func CheckClientID(text string) error {
	if !clientID.MatchString(text) {
		return errors.New("not a Client ID; use up to 64 ASCII letters, digits and . _ @ -, starting with a letter or a digit")
	}
	return nil
}

func (c *Config) validateClient() *fault {
	o := c.Overlay
	if o.Role != RoleClient {
		return nil
	}
	var f *fault
	switch keepalive := time.Duration(o.Keepalive); {
	case keepalive < minKeepalive || keepalive > maxKeepalive:
		f = faultf("keepalive", o.Keepalive, `out of range; use "100ms" to "1h"`)
	case len(o.Servers) > maxCandidates:
		f = faultf("servers", nil, "a Client chooses from at most %d; shorten the list", maxCandidates)
	case len(o.Links) > maxLinks:
		f = faultf("link", nil, "a Server registers at most %d links of a Client; remove the others", maxLinks)
	case len(o.Links) == 0 && len(c.Dataplane.Interfaces) > 1:
		f = faultf("link", nil, "which interfaces lead to the underlay is not said; add an [[overlay.link]] with interface for each")
	case len(o.Links) == 0:
		o.Links = []Link{{Interface: c.Dataplane.Interfaces[0], Preference: defaultPreference}}
	}
	f = first(o.checkIdentity(), f, each("servers", o.Servers, o.checkServerName), within("max_servers", o.MaxServers, 1, maxServers))
	if f != nil {
		return f.under("overlay")
	}
	return entries("overlay.link", o.Links, c.checkLink, "interface", func(l Link) string { return l.Interface })
}

func (o *Overlay) checkIdentity() *fault {
	switch {
	case o.OwnPrefixes != nil && (o.ClientID != "" || o.Secret != ""):
		return faultf("own_prefixes", nil, "a Client is either enrolled or configured by hand; remove this, or client_id and secret")
	case o.OwnPrefixes != nil:
		return o.checkClientPrefixes("own_prefixes", o.OwnPrefixes, nil)
	case o.ClientID == "":
		return faultf("client_id", nil, "missing; add it and secret as `cairn client enroll` prints them on a Server, or set own_prefixes")
	case o.Secret == "":
		return faultf("secret", nil, "missing; add it as `cairn client enroll` prints it on a Server")
	case strings.TrimSpace(string(o.Secret)) != string(o.Secret):
		return faultf("secret", nil, "it begins or ends with a space; remove that")
	}
	if err := CheckClientID(o.ClientID); err != nil {
		return faultf("client_id", o.ClientID, "%v", err)
	}
	return nil
}

func (o *Overlay) checkServerName(key, server string) *fault {
	addr, err := ParseAddr(server)
	switch {
	case len(server) <= maxDNSName && dnsName.MatchString(server):
		return nil
	case err == nil && server == strings.TrimSpace(server):
		return o.checkUnderlay(key, addr)
	case err != nil && (addr.IsValid() || leadingZero.MatchString(server)):
		return faultf(key, server, "%v", err)
	}
	return faultf(key, server, "neither an IP address nor a DNS name; write one of them, with no port or spaces")
}

func (c *Config) checkLink(l Link) *fault {
	if !slices.Contains(c.Dataplane.Interfaces, l.Interface) {
		return faultf("interface", l.Interface, "Cairn does not forward on it; add it to dataplane.interfaces, or name one of those")
	}
	return within("preference", int(l.Preference), 1, 255)
}
