package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"cairn/internal/ila"
)

const maxNewIDs = 1_000_000

type newID struct {
	Identifier string     `json:"identifier"`
	Address    netip.Addr `json:"address,omitzero"`
}

// An idSource makes an identifier, or reports false if it must be asked again.
type idSource func() (uint64, bool)

func newNewIDCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "new-id",
		Short: "Make locally unique identifiers",
		Long: `Make locally unique identifiers, as SIR addresses if --sir or --config gives a
prefix. They suit typed and opaque domains alike, in every checksum mode.

By default each is a hash of the time and this host's EUI-64. With --registrar
each is that number and then the time: hosts with different numbers never
collide, but each makes at most 100 a second, in one run at a time.`,
		Example: "  cairn ila new-id --sir 2001:db8:5::/64\n  cairn ila new-id -c /etc/cairn/cairn.toml --registrar 7 --count 10",
		Args:    cobra.NoArgs,
	}
	var domain domainFlags
	domain.addTo(cmd)
	count := cmd.Flags().Int("count", 1, "how many to make")
	registrar := cmd.Flags().Uint32("registrar", 0, "this host's own 24-bit number")
	return withOutput(cmd, func(cmd *cobra.Command, _ []string) ([]newID, error) {
		if *count < 1 || *count > maxNewIDs {
			return nil, usageError(fmt.Errorf("--count %d: give a number from 1 to %d", *count, maxNewIDs))
		}
		if *registrar > ila.MaxRegistrar {
			return nil, usageError(fmt.Errorf("--registrar %d: give a number from 0 to %d", *registrar, ila.MaxRegistrar))
		}
		sir, err := domain.onlySIR()
		if err != nil {
			return nil, err
		}
		if cmd.Flags().Changed("registrar") {
			return makeIDs(cmd.Context(), registeredIDs(*registrar), sir, *count)
		}
		return makeIDs(cmd.Context(), hashedIDs(), sir, *count)
	}, printNewIDs)
}

func (f *domainFlags) onlySIR() (netip.Prefix, error) {
	c, sir, err := f.load()
	switch {
	case err != nil || sir.IsValid() || f.path == "":
		return sir, err
	case len(c.Domains) == 0:
		return sir, fmt.Errorf("%s has no [[ila.domain]]; add one, or use --sir alone", f.path)
	case len(c.Domains) > 1:
		return sir, fmt.Errorf("%s has %d ILA domains; choose one with --sir", f.path, len(c.Domains))
	}
	return c.Domains[0].SIR, nil
}

func makeIDs(ctx context.Context, next idSource, sir netip.Prefix, count int) ([]newID, error) {
	prefix, _ := ila.Split(sir.Addr())
	ids, seen := make([]newID, 0, count), map[uint64]bool{}
	for len(ids) < count && ctx.Err() == nil {
		id, ok := next()
		if !ok || seen[id] { // the clock may stand still, or step back
			continue
		}
		seen[id] = true
		made := newID{Identifier: identifierText(id)}
		if sir.IsValid() {
			made.Address = ila.Join(prefix, id)
		}
		ids = append(ids, made)
	}
	return ids, ctx.Err()
}

func hashedIDs() idSource {
	eui := hostEUI64()
	return func() (uint64, bool) { return ila.Hashed(time.Now(), eui), true }
}

// registeredIDs waits for each tick to begin, so that it never uses one that an
// earlier run did.
func registeredIDs(registrar uint32) idSource {
	return func() (uint64, bool) {
		time.Sleep(time.Until(time.Now().Truncate(ila.Tick).Add(ila.Tick)))
		return ila.Registered(time.Now(), registrar)
	}
}

// hostEUI64 expands a MAC address that its maker assigned. Other addresses may
// be the same on many hosts, so random bytes serve where there is none.
func hostEUI64() (eui [8]byte) {
	const locallyAdministered = 2
	links, _ := net.Interfaces() // a failure leaves the random bytes
	for _, link := range links {
		if mac := link.HardwareAddr; len(mac) == 6 && mac[0]&locallyAdministered == 0 {
			return [8]byte{mac[0], mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]}
		}
	}
	_, _ = rand.Read(eui[:]) // never fails
	return eui
}

func printNewIDs(t *table, ids []newID) {
	for _, id := range ids {
		if id.Address.IsValid() {
			t.row(id.Address.String())
		} else {
			t.row(id.Identifier)
		}
	}
}
