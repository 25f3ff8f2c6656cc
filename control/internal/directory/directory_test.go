package directory

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"cairn/control/internal/state"
)

func anyOverlap(clients map[string]state.Client) bool {
	for _, a := range clients {
		for _, b := range clients {
			if a.ID != b.ID && (a.IPv4.Overlaps(b.IPv4) || a.IPv6.Overlaps(b.IPv6)) {
				return true
			}
		}
	}
	return false
}

func TestPlansAgainstAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	someClient := func(id int) state.Client {
		c := state.Client{ID: fmt.Sprint(id), Secret: "s"}
		c.IPv4 = netip.PrefixFrom(netip.AddrFrom4([4]byte{203, 0, 113, byte(random.Uint())}), 27+random.IntN(3)).Masked()
		if random.IntN(2) == 0 {
			c.IPv6 = netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, byte(random.Uint())}), 35+random.IntN(3)).Masked()
		}
		return c
	}
	var d Directory
	model, refused := map[string]state.Client{}, 0
	const rounds = 3000
	for range rounds {
		replace, next := random.IntN(8) == 0, maps.Clone(model)
		if replace {
			clear(next)
		}
		var given []state.Client
		for _, id := range random.Perm(8)[:random.IntN(4)] {
			c, enrolled := model[fmt.Sprint(id)]
			if !enrolled || random.IntN(2) == 0 {
				c = someClient(id)
			}
			given, next[c.ID] = append(given, c), c
		}
		plan, overlap := d.Plan(given, replace)
		if (overlap != nil) != anyOverlap(next) {
			t.Fatalf("giving %v to %v: overlap %v", given, model, overlap)
		}
		if overlap != nil {
			refused++
			continue
		}
		var cutOff []string
		for id, c := range model {
			if next[id] != c {
				cutOff = append(cutOff, id)
			}
		}
		if slices.Sort(cutOff); !slices.Equal(cutOff, slices.Sorted(slices.Values(slices.Concat(plan.Revoked, plan.Replaced)))) || plan.Kept != len(next)-len(given) {
			t.Fatalf("from %v to %v by %+v", model, next, plan)
		}
		d.Apply(plan)
		if model = next; !maps.Equal(d.clients, model) {
			t.Fatalf("have %v, want %v", d.clients, model)
		}
	}
	if refused < rounds/10 || refused > rounds*9/10 {
		t.Errorf("%d of %d plans were refused, which tests too little", refused, rounds)
	}
}
