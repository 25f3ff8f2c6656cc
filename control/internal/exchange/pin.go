package exchange

import (
	"errors"
	"net/netip"

	"cairn/internal/config"
)

// The requests that Repin refuses.
var (
	ErrConfigured = errors.New("this mapper originates it; change the key in its [[apt.mapping]] and reload")
	ErrPinsFull   = errors.New("no more keys can be pinned; raise apt.max_pins and reload")
)

func (t *Table) pin(prefix netip.Prefix, key config.PublicKey) {
	if old, ok := t.pins[prefix]; !ok || old != key {
		t.pins[prefix], t.unsaved[prefix] = key, key
	}
}

// Pinned returns the key that a prefix's announcements must have.
func (t *Table) Pinned(prefix netip.Prefix) (config.PublicKey, bool) {
	key, ok := t.pins[prefix]
	return key, ok
}

// SavePins stores the new pins in one write. After an error they still hold,
// and the next call tries again.
func (t *Table) SavePins() error {
	if len(t.unsaved) == 0 {
		return nil
	}
	err := t.env.SavePins(t.unsaved)
	if err == nil {
		t.unsaved = map[netip.Prefix]config.PublicKey{}
	}
	return err
}

// Repin sets a prefix's key, and reports whether a mapping with that key is now
// in use. After an error nothing has changed.
func (t *Table) Repin(prefix netip.Prefix, key config.PublicKey) (mapped bool, err error) {
	if own, configured := t.own[prefix]; configured && own.Key != key {
		return false, ErrConfigured
	}
	if _, pinned := t.pins[prefix]; !pinned && len(t.pins) >= t.maxPins {
		return false, ErrPinsFull
	}
	if err := t.env.SavePins(map[netip.Prefix]config.PublicKey{prefix: key}); err != nil {
		return false, err
	}
	t.pins[prefix] = key
	delete(t.unsaved, prefix)
	t.settle(prefix)
	_, mapped = t.inUse.Get(prefix)
	return mapped, nil
}
