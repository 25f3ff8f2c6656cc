package bulk

import (
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/packet/mrt"

	"cairn/internal/mrtfile"
)

const defaultLocalPref = 100

// path is what a dump's choice between next hops rests on.
type path struct {
	nextHop   netip.Addr
	localPref uint32
	length    int
}

func (p path) beats(other path) bool {
	switch {
	case !p.nextHop.IsValid() || !other.nextHop.IsValid():
		return p.nextHop.IsValid()
	case p.localPref != other.localPref:
		return p.localPref > other.localPref
	}
	return p.length < other.length
}

// dumped is a prefix and the best of its paths so far.
type dumped struct {
	prefix string
	record int
	best   path
}

// readDump reads the TABLE_DUMP_V2 records of RFC 6396 and RFC 8050.
func (f *File) readDump(r io.Reader) error {
	if f.parser.Mappings {
		return fmt.Errorf("%s: an MRT dump holds routes; use `cairn route load`", f.Name)
	}
	var current dumped
	number := 0
	for record, err := range mrtfile.Records(r) {
		number++
		if err != nil {
			return f.At(number, err)
		}
		if record.Header.Type != mrt.TABLE_DUMPv2 {
			return f.At(number, errors.New("BGP messages, not a table; load a RIB dump (TABLE_DUMP_V2)"))
		}
		rib, ok := record.Body.(*mrt.Rib)
		if !ok {
			continue
		}
		if rib.RouteFamily != bgp.RF_IPv4_UC && rib.RouteFamily != bgp.RF_IPv6_UC {
			f.Skipped++
			continue
		}
		// Paths with and without an identifier come in records of their own.
		if prefix := rib.Prefix.String(); prefix != current.prefix {
			if err := f.addDumped(current); err != nil {
				return err
			}
			current = dumped{prefix: prefix, record: number}
		}
		for _, entry := range rib.Entries {
			if p := pathOf(entry); p.beats(current.best) {
				current.best = p
			}
		}
	}
	return f.addDumped(current)
}

// addDumped lets the parser's own next hops replace the dump's, which are
// seldom reachable from where a dump is loaded.
func (f *File) addDumped(d dumped) error {
	var words []string
	switch {
	case d.prefix == "":
		return nil
	case len(f.parser.Via) > 0:
	case d.best.nextHop.IsValid():
		words = []string{d.best.nextHop.String()}
	default:
		f.Skipped++
		return nil
	}
	key, target, err := f.parser.Entry(d.prefix, words)
	if err == nil {
		err = f.add(d.record, key, target)
	}
	if err != nil {
		return f.At(d.record, err)
	}
	return nil
}

func pathOf(entry *mrt.RibEntry) path {
	p := path{localPref: defaultLocalPref}
	var classic, multiprotocol netip.Addr
	for _, attribute := range entry.PathAttributes {
		switch a := attribute.(type) {
		case *bgp.PathAttributeNextHop:
			classic, _ = netip.AddrFromSlice(a.Value)
		case *bgp.PathAttributeMpReachNLRI:
			multiprotocol, _ = netip.AddrFromSlice(a.Nexthop)
			if !usable(multiprotocol) {
				multiprotocol, _ = netip.AddrFromSlice(a.LinkLocalNexthop)
			}
		case *bgp.PathAttributeLocalPref:
			p.localPref = a.Value
		case *bgp.PathAttributeAsPath:
			for _, segment := range a.Value {
				p.length += segment.ASLen()
			}
		}
	}
	for _, hop := range [...]netip.Addr{classic, multiprotocol} {
		if usable(hop) {
			p.nextHop = hop.Unmap()
		}
	}
	return p
}

func usable(hop netip.Addr) bool { return hop.IsValid() && !hop.Unmap().IsUnspecified() }
