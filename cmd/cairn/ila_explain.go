package main

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"cairn/internal/config"
	"cairn/internal/ila"
)

// The forms of an address: what its upper half is.
const (
	formSIR     = "sir"
	formLocator = "locator"
	formUnknown = "unknown"
)

type explanation struct {
	Address    netip.Addr   `json:"address"`
	Prefix     netip.Prefix `json:"prefix"`
	Form       string       `json:"form"`
	Checksum   string       `json:"checksum,omitempty"`
	SIRAddress netip.Addr   `json:"sir_address,omitzero"`
	Identifier string       `json:"identifier"` // restored, where that is possible
	Type       string       `json:"type"`
	CBit       bool         `json:"c_bit"`
	VNID       *uint32      `json:"vnid,omitempty"`
	Virtual    netip.Addr   `json:"virtual_address,omitzero"`
	Note       string       `json:"note,omitempty"`
}

func newExplainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain ADDR",
		Short: "Decode a SIR address, or one seen on the wire",
		Long: `Decode a SIR address, or one seen on the wire. With --config or --sir, a
locator and its checksum adjustment are undone, giving the address that was sent.`,
		Example: "  cairn ila explain 2001:db8:5:0:4000:7:c000:201\n  cairn ila explain --sir 2001:db8:5::/64 2001:db8:a:2:3000:0:1:f07f",
		Args:    cobra.ExactArgs(1),
	}
	var domain domainFlags
	var mode ila.Checksum
	domain.addTo(cmd)
	cmd.Flags().TextVar(&mode, "checksum", ila.NeutralMap, "the domain's checksum `mode`")
	opaque := cmd.Flags().Bool("opaque", false, "the domain's identifiers have no types")
	return withOutput(cmd, func(cmd *cobra.Command, args []string) (e explanation, err error) {
		addr, err := config.ParseAddr(args[0])
		if err == nil && !addr.Is6() {
			err = errors.New("ILA addresses are IPv6; give one of those")
		}
		if err != nil {
			return e, usageError(fmt.Errorf("%q: %w", args[0], err))
		}
		if domain.path != "" && (*opaque || cmd.Flags().Changed("checksum")) {
			return e, usageError(errors.New("--config describes the domain; leave out --checksum and --opaque"))
		}
		c, sir, err := domain.load()
		if err != nil {
			return e, err
		}
		e = explanation{Address: addr, Prefix: netip.PrefixFrom(addr, 64).Masked(), Form: formUnknown}
		if domain.path == "" {
			e.decode(&ila.Domain{Checksum: mode, Typed: !*opaque}, sir)
			return e, nil
		}
		err = e.decodeBy(c, sir)
		return e, err
	}, printExplanation)
}

// decodeBy finds the address's domain in a configuration, unless sir names it.
func (e *explanation) decodeBy(c config.ILA, sir netip.Prefix) error {
	if e.decodeDevice(c.Networks) {
		return nil
	}
	if known, ok := sirBehind(c, e.Prefix); ok && sir.IsValid() && known != sir {
		return fmt.Errorf("%s belongs to the SIR prefix %s; leave out --sir", e.Prefix, known)
	} else if ok {
		sir = known
	}
	i, ok := domainWith(c, sir)
	if !ok {
		return fmt.Errorf("%s is no SIR prefix or locator in the file; if it is a locator, name its domain with --sir", e.Prefix)
	}
	d := ila.Domain{Checksum: c.Domains[i].Checksum, Typed: c.Domains[i].Typed, Tenants: map[uint32]netip.Prefix{}, NonLocals: map[uint64]netip.Addr{}}
	for _, t := range c.Tenants {
		if j, _ := c.TenantDomain(&t); j == i {
			d.Tenants[t.VNID] = t.IPv6
		}
	}
	for _, n := range c.NonLocals {
		if _, id := ila.Split(n.Identifier); c.Domains[i].SIR.Contains(n.Identifier) {
			d.NonLocals[id] = n.Address
		}
	}
	e.decode(&d, sir)
	return nil
}

// sirBehind returns the SIR prefix that a /64 is, or is a locator for.
func sirBehind(c config.ILA, prefix netip.Prefix) (netip.Prefix, bool) {
	for _, d := range c.Domains {
		locators := slices.Clone(d.Locators)
		for _, m := range c.Mappings {
			if d.SIR.Contains(m.Address) {
				locators = append(locators, m.AllLocators()...)
			}
		}
		for n, sir := range d.SIRs() {
			if sir == prefix || slices.ContainsFunc(locators, func(l netip.Prefix) bool { return config.AliasLocator(l, n) == prefix }) {
				return sir, true
			}
		}
	}
	return netip.Prefix{}, false
}

// decodeDevice handles the /64s that move whole (ILA 5.6.2).
func (e *explanation) decodeDevice(networks []config.Network) bool {
	prefix, iid := ila.Split(e.Address)
	for _, n := range networks {
		if n.Prefix.Contains(e.Address) {
			e.Form, e.SIRAddress = formSIR, e.Address
		} else if i := slices.IndexFunc(n.Mappings, func(m config.NetworkMapping) bool { return m.Locator == e.Prefix }); i >= 0 {
			device, _ := ila.Split(n.Mappings[i].Prefix.Addr())
			iid, _ = n.Checksum.Move(iid, prefix, device)
			e.Form, e.SIRAddress = formLocator, ila.Join(device, iid)
		} else {
			continue
		}
		e.Checksum, e.Identifier, e.Type = n.Checksum.String(), identifierText(iid), "device"
		return true
	}
	return false
}

// decode reads the address as one of the domain d, whose SIR prefix may be unknown.
func (e *explanation) decode(d *ila.Domain, sir netip.Prefix) {
	prefix, id := ila.Split(e.Address)
	d.SIR, _ = ila.Split(sir.Addr())
	e.Type, e.CBit = "opaque", d.Checksum == ila.NeutralMap && id&ila.CBit != 0
	typ := ila.TypeOf(id)
	if d.Typed {
		e.Type = typ.String()
	}
	if sir.IsValid() {
		e.Form, e.Checksum = formLocator, d.Checksum.String()
	}
	exact := true
	switch restored, _, ok := d.Restore(id, prefix); {
	case sir == e.Prefix:
		e.Form, e.SIRAddress = formSIR, e.Address
	case d.Typed && (typ == ila.Interface || typ > ila.NonLocal):
		e.CBit, e.Note = false, "identifiers of this type are never translated"
	case sir.IsValid() && ok:
		id, e.SIRAddress = restored, ila.Join(d.SIR, restored)
	case !sir.IsValid() && !e.CBit: // nothing says that it was translated
	case ok && d.Typed && typ.Virtual(): // its adjustment owes nothing to the SIR prefix
		id = restored
	case d.Typed && typ != ila.LocallyUnique:
		exact, e.Note = false, "to restore it, give --config with a file that has its tenant or non-local address"
	default:
		exact, e.Note = false, "the last group is adjusted; to restore it, give --sir or --config"
	}
	e.Identifier = identifierText(id)
	if d.Typed && typ.Virtual() {
		e.VNID = new(ila.VNID(id))
	}
	if d.Typed && exact {
		if e.Virtual = d.NonLocals[id]; typ.Virtual() {
			e.Virtual = ila.ToVirtual(id, d.Tenants[*e.VNID])
		}
	}
}

func printExplanation(t *table, e explanation) {
	row := func(name, value string) {
		if value != "" {
			t.row(name, value)
		}
	}
	row("address", e.Address.String())
	row(map[string]string{formSIR: "SIR prefix", formLocator: "locator", formUnknown: "prefix"}[e.Form], e.Prefix.String())
	row("checksum", e.Checksum)
	row("SIR address", phrase("%s", e.SIRAddress))
	row("identifier", e.Identifier)
	row("type", e.Type)
	row("C-bit", map[bool]string{true: "set", false: "clear"}[e.CBit])
	if e.VNID != nil {
		row("VNID", strconv.Itoa(int(*e.VNID)))
	}
	row("virtual address", phrase("%s", e.Virtual))
	row("note", e.Note)
}
