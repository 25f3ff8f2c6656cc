package control

import (
	"net/http"
	"net/netip"

	"go.uber.org/zap"

	"cairn/control/internal/claim"
	"cairn/internal/api"
)

func (t claimTable) Report(duplicate claim.Duplicate, resolved bool) {
	view := t.d.duplicateView(duplicate)
	if resolved {
		t.d.logSparingly("ila", zap.InfoLevel, "an ILA identifier is no longer a duplicate", zap.Stringer("address", view.Address))
		return
	}
	t.d.identifiers.detected++
	t.d.logSparingly("ila", zap.WarnLevel, "duplicate ILA identifier; remove it from all nodes but one, or list it in ila.shared",
		zap.Stringer("address", view.Address), zap.Stringers("locators", view.Locators), zap.Stringers("neighbors", view.Neighbors))
}

func (d *daemon) duplicateView(duplicate claim.Duplicate) api.Duplicate {
	view := api.Duplicate{Address: duplicate.Address, Since: duplicate.Since, Local: duplicate.Local}
	for _, c := range duplicate.Claims {
		view.Locators = append(view.Locators, netip.PrefixFrom(c.Locator, 64))
		view.Neighbors = append(view.Neighbors, c.Neighbor)
	}
	return view
}

func (d *daemon) showDuplicates(r *http.Request) ([]api.Duplicate, error) {
	filter, err := parseFilter(r, "prefix")
	if err != nil {
		return nil, err
	}
	list := []api.Duplicate{}
	err = d.call(r.Context(), func() {
		for _, duplicate := range d.identifiers.Duplicates() {
			if !filter.Prefix.IsValid() || filter.Prefix.Contains(duplicate.Address) {
				list = append(list, d.duplicateView(duplicate))
			}
		}
	})
	return list, err
}
