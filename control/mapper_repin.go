package control

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/netip"

	"go.uber.org/zap"

	"cairn/control/internal/exchange"
	"cairn/internal/api"
	"cairn/internal/config"
)

func (d *daemon) serveRepin(r *http.Request) (pinned api.Pinned, err error) {
	request, err := readJSON[api.Pin](r, `{"prefix": "198.51.100.0/24", "key": "..."}`)
	if err != nil {
		return pinned, err
	}
	prefix, err := config.ParsePrefix(request.Prefix)
	if err != nil {
		return pinned, badChange(fmt.Errorf("prefix %.80q: %w", request.Prefix, err))
	}
	var key config.PublicKey
	if err := key.UnmarshalText([]byte(request.Key)); err != nil {
		return pinned, badChange(fmt.Errorf("key: %w", err))
	}
	stopping := d.call(r.Context(), func() { pinned, err = d.repin(prefix, key) })
	return pinned, cmp.Or(stopping, err)
}

func (d *daemon) repin(prefix netip.Prefix, key config.PublicKey) (result api.Pinned, err error) {
	if d.exchange == nil {
		return result, badChange(errors.New("only a default mapper pins keys; run this on one"))
	}
	result.Pin = api.Pin{Prefix: prefix.String(), Key: key.String()}
	if old, pinned := d.exchange.Pinned(prefix); pinned {
		result.Previous = old.String()
	}
	result.Mapped, err = d.exchange.Repin(prefix, key)
	if errors.Is(err, exchange.ErrConfigured) || errors.Is(err, exchange.ErrPinsFull) {
		return result, badChange(fmt.Errorf("%s: %w", prefix, err))
	}
	if err != nil {
		return result, err
	}
	d.Log.Info("pinned a key", zap.Stringer("prefix", prefix), zap.Stringer("key", key), ifSet("previous", result.Previous))
	return result, d.commit()
}
