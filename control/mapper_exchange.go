package control

import (
	"net/netip"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp"
	"cairn/control/internal/exchange"
	"cairn/internal/apt"
	"cairn/internal/config"
)

// openExchange gives a default mapper its pins and its own mappings.
func (d *daemon) openExchange() error {
	if !d.Config.APT.IsMapper() {
		return nil
	}
	pins, err := d.stored.file.Pins()
	if err != nil {
		return err
	}
	d.exchange = exchange.New(exchangeEnv{d}, pins)
	// Configured pins hold without the disk, and advanceExchange tries again.
	if err := d.configureExchange(); err != nil {
		d.Log.Error("cannot save the pinned keys", zap.Error(err))
	}
	return nil
}

func (d *daemon) configureExchange() error {
	if d.exchange == nil {
		return nil
	}
	for _, m := range d.Config.APT.Mappings {
		if old, pinned := d.exchange.Pinned(m.Prefix); pinned && old != m.Key {
			d.Log.Warn("the configuration replaces a pinned key; other mappers refuse it until `cairn apt repin` is run there",
				zap.Stringer("prefix", m.Prefix), zap.Stringer("key", m.Key), zap.Stringer("previous", old))
		}
	}
	d.exchange.Configure(time.Now(), exchange.OriginOf(d.Config.BGP), d.Config.APT)
	return d.savePins()
}

// announceMappings follows the start of a speaker.
func (d *daemon) announceMappings() {
	if d.exchange != nil {
		d.exchange.AnnounceAll()
	}
}

// hearMapping takes a carrier from a neighbour of kind mapper. It is never a route.
func (d *daemon) hearMapping(set *bgp.PathSet) {
	if d.exchange != nil {
		d.exchange.Hear(time.Now(), set.Paths[0].Neighbor, []byte(set.Paths[0].Attribute))
	}
}

func (d *daemon) savePins() error {
	if d.exchange == nil {
		return nil
	}
	return d.exchange.SavePins()
}

func (d *daemon) advanceExchange() error {
	if d.exchange != nil {
		d.exchange.Advance(time.Now())
	}
	return d.savePins()
}

// exchangeEnv is the daemon as the exchange of mappings sees it.
type exchangeEnv struct{ d *daemon }

func (e exchangeEnv) Use(m exchange.Mapping) {
	etrs := make([]apt.ETR, len(m.ETRs))
	for i, etr := range m.ETRs {
		etrs[i] = apt.ETR{Addr: etr.Address, Priority: etr.Priority}
	}
	e.d.apt.mapper.Set(apt.Mapping{Prefix: m.Prefix, Key: m.Key, ETRs: etrs})
}

func (e exchangeEnv) Drop(prefix netip.Prefix) {
	e.d.logSparingly("apt", zap.InfoLevel, "an APT mapping has expired or was ended", zap.Stringer("prefix", prefix))
	e.d.apt.mapper.Remove(prefix)
}

func (e exchangeEnv) Announce(attribute []byte) {
	if e.d.speaker != nil {
		e.d.speaker.AnnounceMapping(attribute)
	}
}

func (e exchangeEnv) Withdraw(attribute []byte) {
	if e.d.speaker != nil {
		e.d.speaker.WithdrawMapping(attribute)
	}
}

func (e exchangeEnv) SavePins(pins map[netip.Prefix]config.PublicKey) error {
	return e.d.lengthy(func() error { return e.d.stored.file.SavePins(pins) })
}

var refusalCures = map[exchange.Refusal]string{
	exchange.WrongKey: "if the prefix's owner has changed its key, run `cairn apt repin PREFIX KEY`",
	exchange.PinsFull: "raise apt.max_pins",
	exchange.Expired:  "check the clocks of both mappers",
	exchange.Future:   "check the clocks of both mappers",
}

func (e exchangeEnv) Refused(why exchange.Refusal, m exchange.Mapping, neighbor netip.Addr) {
	fields := []zap.Field{zap.String("reason", string(why)), zap.Stringer("neighbor", neighbor)}
	if m.Prefix.IsValid() {
		fields = append(fields, zap.Stringer("prefix", m.Prefix), zap.Stringer("key", m.Key))
	}
	e.d.logSparingly("apt", zap.WarnLevel, "refused an APT mapping", append(fields, ifSet("cure", refusalCures[why]))...)
}

func (e exchangeEnv) Overlap(outer, inner netip.Prefix) {
	e.d.logSparingly("apt", zap.WarnLevel, "APT prefixes overlap, and the longer one wins; check that its owner holds that space",
		zap.Stringer("outer", outer), zap.Stringer("inner", inner))
}
