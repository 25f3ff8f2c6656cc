package dataset

import (
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/packet/mrt"

	"cairn/internal/mrtfile"
)

// Update is the announcement or the withdrawal of one prefix.
type Update struct {
	Prefix   netip.Prefix
	Withdraw bool
}

// Updates returns five minutes of BGP updates. If CAIRN_DATA names a folder
// they are the real ones in its updates.20160811.1600.mrt.gz, and otherwise as
// many generated ones about the prefixes of table.
func Updates(table []netip.Prefix) (updates []Update, isReal bool, err error) {
	folder := os.Getenv("CAIRN_DATA")
	if folder == "" {
		return generateUpdates(table), false, nil
	}
	path := filepath.Join(folder, "updates.20160811.1600.mrt.gz")
	if updates, err = readMRT(path); err != nil {
		return nil, false, fmt.Errorf("reading %s (unset CAIRN_DATA for generated updates): %w", path, err)
	}
	return updates, true, nil
}

func generateUpdates(table []netip.Prefix) []Update {
	const announcements, withdrawals = 39256, 1956
	rng := rand.New(rand.NewPCG(2, 2))
	updates := make([]Update, announcements+withdrawals)
	for i := range updates {
		updates[i] = Update{table[rng.IntN(len(table))], rng.IntN(len(updates)) < withdrawals}
	}
	return updates
}

// readMRT reads the BGP4MP messages of RFC 6396.
func readMRT(path string) (updates []Update, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	stream, err := gzip.NewReader(file)
	if err != nil {
		return nil, err
	}
	for record, err := range mrtfile.Records(stream) {
		if err != nil {
			return nil, err
		}
		if message, ok := record.Body.(*mrt.BGP4MPMessage); ok {
			if update, ok := message.BGPMessage.Body.(*bgp.BGPUpdate); ok {
				updates = appendMessage(updates, update)
			}
		}
	}
	return updates, nil
}

// appendMessage takes a message's withdrawals first, as a router does.
func appendMessage(updates []Update, m *bgp.BGPUpdate) []Update {
	updates = appendPrefixes(updates, m.WithdrawnRoutes, true)
	var reachable []bgp.AddrPrefixInterface
	for _, attribute := range m.PathAttributes {
		switch a := attribute.(type) {
		case *bgp.PathAttributeMpUnreachNLRI:
			updates = appendPrefixes(updates, a.Value, true)
		case *bgp.PathAttributeMpReachNLRI:
			reachable = a.Value
		}
	}
	return appendPrefixes(appendPrefixes(updates, m.NLRI, false), reachable, false)
}

// appendPrefixes passes over families that are not plain IP.
func appendPrefixes[P fmt.Stringer](updates []Update, prefixes []P, withdraw bool) []Update {
	for _, nlri := range prefixes {
		if p, err := netip.ParsePrefix(nlri.String()); err == nil {
			updates = append(updates, Update{p, withdraw})
		}
	}
	return updates
}
