package bulk

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"cairn/control/internal/limit"
	"cairn/control/internal/state"
	"cairn/internal/config"
)

const (
	maxHops     = 64
	locatorBits = 64
	maxQuoted   = 80 // bytes of a value in an error
)

// Parser turns words into entries that a configuration can hold. It is for
// one goroutine.
type Parser struct {
	Config    *config.Config
	Mappings  bool     // as opposed to routes
	Via       []string // the next hops or locators of an entry that names none
	Interface string   // likewise, of a route

	hops []netip.Addr
}

// Entry reads a prefix or a SIR address, and the words that say where it
// leads. The target is good until the next call.
func (p *Parser) Entry(subject string, words []string) (state.Key, state.Target, error) {
	key, err := p.Key(subject)
	if err != nil {
		return key, state.Target{}, err
	}
	target, err := p.target(key, words)
	return key, target, err
}

// Key reads a prefix or a SIR address.
func (p *Parser) Key(text string) (state.Key, error) {
	if p.Mappings && !strings.Contains(text, "/") && strings.Contains(text, ":") {
		addr, err := config.ParseAddr(text)
		return state.IdentifierKey(addr), about(text, err)
	}
	prefix, err := config.ParsePrefix(text)
	if p.Mappings && prefix.IsSingleIP() {
		if _, isSIR := p.Config.ILA.DomainOf(prefix.Addr()); isSIR {
			return state.IdentifierKey(prefix.Addr()), about(text, err)
		}
	}
	return state.PrefixKey(prefix), about(text, err)
}

func (p *Parser) target(key state.Key, words []string) (state.Target, error) {
	t := state.Target{Kind: state.Unicast, Hops: p.hops[:0]}
	switch {
	case key.IsIdentifier():
		t.Kind = state.ILA
	case p.Mappings && p.Config.MapsByEAF(key.Prefix()):
		t.Kind = state.EAF
	case p.Mappings:
		t.Kind = state.Overlay
	}
	err := addWords(&t, words)
	if err == nil && len(t.Hops) == 0 && !discards(t) {
		err = addWords(&t, p.Via)
	}
	if t.Kind == state.Unicast {
		t.Interface = cmp.Or(t.Interface, p.Interface)
	}
	p.hops = t.Hops
	slices.SortFunc(t.Hops, netip.Addr.Compare) // so that the same set is the same target
	switch {
	case err != nil:
		return t, err
	case len(t.Hops) > maxHops:
		return t, limit.Refuse(limit.Line, "%q: %d next hops are too many; give at most %d", key, len(t.Hops), maxHops)
	case len(t.Hops) == 0 && p.Mappings:
		return t, fmt.Errorf("%q: no locator; give one after it, or one for the whole file with --via", key)
	case len(t.Hops) == 0 && t.Interface == "" && !discards(t):
		return t, fmt.Errorf("%q: no next hop; give one after it, or one for the whole file with --via", key)
	}
	return t, Check(p.Config, key, t)
}

func discards(t state.Target) bool { return t.Kind == state.Blackhole || t.Kind == state.Unreachable }

var discardKinds = map[string]state.Kind{"blackhole": state.Blackhole, "unreachable": state.Unreachable}

// addWords takes addresses, and for a route the keywords of `ip route`.
func addWords(t *state.Target, words []string) error {
	for i := 0; i < len(words); i++ {
		keyword := ""
		if !strings.ContainsAny(words[i], ".:") {
			keyword = strings.ToLower(words[i])
		}
		if kind, named := encapsulations[keyword]; named && t.Kind.IsEAF() {
			t.Kind = kind
			continue
		}
		if t.Kind.IsMapping() {
			keyword = ""
		}
		switch kind, discard := discardKinds[keyword]; {
		case keyword == "via", keyword == "unicast" && !discards(*t):
		case discard && discards(*t) && kind != t.Kind:
			return about(words[i], errors.New("a route cannot be both blackhole and unreachable; remove one"))
		case discard:
			t.Kind = kind
		case keyword == "dev":
			if i++; i == len(words) || t.Interface != "" && t.Interface != words[i] {
				return about(words[i-1], errors.New("a route has one interface; name it once, after this word"))
			}
			t.Interface = words[i]
		default:
			hop, err := parseHop(t.Kind, words[i])
			if err != nil {
				return about(words[i], err)
			}
			t.Hops = append(t.Hops, hop)
		}
	}
	return nil
}

func parseHop(kind state.Kind, text string) (netip.Addr, error) {
	if kind != state.ILA {
		return config.ParseAddr(text)
	}
	if !strings.Contains(text, "/") {
		text += "/64"
	}
	locator, err := config.ParsePrefix(text)
	if err != nil || locator.Bits() != locatorBits {
		return netip.Addr{}, errors.New("not an ILA locator; write an IPv6 /64 with no host bits, such as 2001:db8:a:2::/64")
	}
	return locator.Addr(), nil
}

// about puts the value at fault before an error, if there is one.
func about(value string, err error) error {
	if err == nil {
		return nil
	}
	if len(value) > maxQuoted {
		value = value[:maxQuoted] + "..."
	}
	return fmt.Errorf("%q: %w", value, err)
}

// Check reports why a configuration cannot hold an entry.
func Check(c *config.Config, key state.Key, t state.Target) error {
	route := config.Route{Prefix: key.Prefix(), Via: t.Hops, Interface: t.Interface}
	switch t.Kind {
	case state.Unicast:
		route.Type = config.RouteUnicast
	case state.Blackhole:
		route.Type = config.RouteBlackhole
	case state.Unreachable:
		route.Type = config.RouteUnreachable
	case state.Overlay:
		return c.CheckOverlayMapping(config.OverlayMapping{Prefix: key.Prefix(), Servers: t.Hops})
	case state.EAF, state.EAFInIP:
		return checkEAF(c, key, t)
	case state.ILA:
		return checkILA(c, key.Prefix().Addr(), t.Hops)
	default:
		return errors.New("a newer Cairn stored it; run that version, or delete the entry")
	}
	return c.CheckRoute(route)
}

func checkILA(c *config.Config, addr netip.Addr, locators []netip.Addr) error {
	for i, start := range locators {
		locator := netip.PrefixFrom(start, locatorBits)
		if slices.Contains(locators[:i], start) {
			return fmt.Errorf("locator = %q: listed twice; remove one", locator)
		}
		if err := c.CheckILAMapping(config.ILAMapping{Address: addr, Locator: locator}); err != nil {
			return err
		}
	}
	return nil
}

// Describe writes a target as the words that give it.
func Describe(t state.Target) string {
	var words []string
	for word, kind := range discardKinds {
		if kind == t.Kind {
			words = append(words, word)
		}
	}
	for _, hop := range t.Hops {
		if t.Kind == state.ILA {
			words = append(words, netip.PrefixFrom(hop, locatorBits).String())
		} else {
			words = append(words, hop.String())
		}
	}
	if t.Kind == state.EAFInIP {
		words = append(words, config.EAFInIP)
	}
	if t.Interface != "" {
		words = append(words, "dev", t.Interface)
	}
	return strings.Join(words, " ")
}
