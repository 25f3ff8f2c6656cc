package main

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/spf13/cobra"

	"cairn/internal/config"
)

func newILACommand() *cobra.Command {
	return newGroup("ila", "Make and decode ILA identifiers, with no daemon", newNewIDCommand(), newExplainCommand())
}

// domainFlags name an ILA domain: by a file, by a SIR prefix, or by both.
type domainFlags struct{ path, sir string }

func (f *domainFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.path, "config", "c", "", "take the domains from this configuration file")
	cmd.Flags().StringVar(&f.sir, "sir", "", "the SIR prefix, a /64; with --config, chooses among the file's")
}

// load returns the file's ILA section and the chosen SIR prefix, either of which
// may be empty. With no file, the prefix makes a typed domain of its own.
func (f *domainFlags) load() (c config.ILA, sir netip.Prefix, err error) {
	if f.sir != "" {
		if sir, err = config.ParsePrefix(f.sir); err != nil {
			return c, sir, usageError(fmt.Errorf("--sir %q: %w", f.sir, err))
		}
		if sir.Bits() != 64 {
			return c, sir, usageError(fmt.Errorf("--sir %s: write an IPv6 /64", sir))
		}
		c.Domains = []config.Domain{{SIR: sir, Typed: true}}
	}
	if f.path == "" {
		return c, sir, nil
	}
	file, err := config.Load(f.path)
	if err != nil {
		return c, sir, err
	}
	if _, ok := domainWith(file.ILA, sir); sir.IsValid() && !ok {
		return c, sir, fmt.Errorf("%s has no domain with the SIR prefix %s; correct --sir", f.path, sir)
	}
	return file.ILA, sir, nil
}

// domainWith returns the index of the domain that has a SIR prefix or alias.
func domainWith(c config.ILA, sir netip.Prefix) (int, bool) {
	i := slices.IndexFunc(c.Domains, func(d config.Domain) bool { return slices.Contains(d.SIRs(), sir) })
	return i, i >= 0
}

// identifierText writes an identifier as the last four groups of an address.
func identifierText(id uint64) string {
	return fmt.Sprintf("%x:%x:%x:%x", id>>48, uint16(id>>32), uint16(id>>16), uint16(id))
}
