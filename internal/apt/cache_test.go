package apt

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"cairn/internal/netaddr"
)

func TestEntriesLastTheirTTL(t *testing.T) {
	n := newNetwork(t)
	n.expect(hostB, etr1)
	n.expect(addr("2001:db8::1"), netip.Addr{})
	if etrs, ok := n.atITR.installed[prefix("::/0")]; !ok || len(etrs) > 0 {
		t.Errorf("no negative entry for all of IPv6 in %v", n.atITR.installed)
	}
	if n.wait(ttl - 1); len(n.atITR.installed) != 2 {
		t.Errorf("before the TTL: %v", n.atITR.installed)
	}
	if n.wait(1); len(n.atITR.installed) != 0 || n.itr.Counters().Events[Expired] != 2 {
		t.Errorf("after the TTL: %v, %+v", n.atITR.installed, n.itr.Counters())
	}
	if n.wait(time.Second); len(n.mapper.askers) > 0 {
		t.Error("the mapper still has the router in mind")
	}
}

func TestFullCacheEvictsTheOldest(t *testing.T) {
	n := newNetwork(t)
	host := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{203, 0, 113, byte(i)}) }
	for i := range 10 {
		n.set(netaddr.Host(host(i)), ETR{Addr: etr3})
		n.expect(host(i), etr3)
		n.wait(time.Second)
	}
	smaller := n.itr.config
	for _, smaller.CacheSize = range []int{8, 3} {
		n.itr.Reconfigure(smaller)
		for i := range 10 {
			if _, _, hit := n.itr.Lookup(host(i)); hit != (i >= 10-smaller.CacheSize) {
				t.Errorf("with room for %d, entry %d is cached: %t", smaller.CacheSize, i, hit)
			}
		}
	}
	if c := n.itr.Counters(); c.Events[Evicted] != 7 || c.Events[Expired] != 0 {
		t.Errorf("counted %+v", c)
	}
}

// Whatever is cached, and however nested mappings come and go, an address gets
// the ETR of its longest mapping, by the widest entry that can be right.
func TestCacheAgreesWithModel(t *testing.T) {
	for _, space := range []netip.Prefix{prefix("203.0.113.0/24"), prefix("2001:db8::/120")} {
		n, random, model := newNetwork(t), rand.New(rand.NewPCG(1, 2)), map[netip.Prefix]netip.Addr{}
		n.mapper.Remove(netB)
		anywhere := func() netip.Addr {
			b := space.Addr().AsSlice()
			b[len(b)-1] = byte(random.Uint32())
			a, _ := netip.AddrFromSlice(b)
			return a
		}
		for range 1500 {
			if p := netip.PrefixFrom(anywhere(), space.Bits()+random.IntN(9)).Masked(); random.IntN(2) == 0 && len(model) < 12 {
				model[p] = []netip.Addr{etr1, etr2, etr3}[random.IntN(3)]
				n.set(p, ETR{Addr: model[p]})
			} else {
				delete(model, p)
				n.mapper.Remove(p)
			}
			for range 4 {
				dst, longest := anywhere(), netip.Prefix{}
				for p := range model {
					if p.Contains(dst) && p.Bits() > longest.Bits() {
						longest = p
					}
				}
				n.wait(0)
				_, _, hit := n.itr.Lookup(dst)
				n.expect(dst, model[longest])
				got, _, _ := n.itr.Lookup(dst)
				wider, needed := netip.PrefixFrom(dst, got.Bits()-1), hit || got == longest || got.Bits() == 0
				for p := range model {
					needed = needed || p.Overlaps(wider) && p.Bits() > longest.Bits()
				}
				if !needed || len(n.atITR.installed) != n.itr.Counters().Entries || len(n.atITR.installed) > 8 {
					t.Fatalf("%s got %s from %v; the cache has %v", dst, got, model, n.atITR.installed)
				}
			}
		}
	}
}

func TestManyChangesClearWholeCaches(t *testing.T) {
	n := newNetwork(t)
	n.expect(hostB, etr1)
	if n.set(netB, ETR{etr2, 20}, ETR{etr1, 10}); len(n.atITR.installed) != 1 {
		t.Error("a refresh cleared the cache")
	}
	for i := range 200 {
		n.mapper.Set(Mapping{Prefix: netaddr.Host(netip.AddrFrom4([4]byte{203, 0, 113, byte(i)})), ETRs: []ETR{{Addr: etr2}}})
	}
	if n.mapper.Advance(n.now); len(n.mail) != 2 {
		t.Errorf("%d messages, want one for each family", len(n.mail))
	}
	if n.wait(0); len(n.atITR.installed) != 0 {
		t.Errorf("the cache kept %v", n.atITR.installed)
	}
}

func TestMappingMessagesComeOnlyFromOwnMappers(t *testing.T) {
	n := newNetwork(t)
	entry := Message{Kind: Entry, Prefix: netB, ETR: etr2, TTL: ttl}.Encode(false)
	n.expectRefusal(n.itr, etr2, Inside, entry, NotMapper)
	n.expectRefusal(n.itr, anycast, Inside, entry, NotMapper)
	n.expectRefusal(n.itr, mapperAddr, Border, entry, WrongSide)
	n.expectRefusal(n.itr, mapperAddr, User, entry, WrongSide)
	n.expectRefusal(n.itr, mapperAddr, Inside, entry[:43], Malformed)
	n.expectRefusal(n.itr, mapperAddr, Inside, Message{Kind: Entry, Prefix: netB, ETR: itr, TTL: ttl}.Encode(false), Malformed)
	n.expectRefusal(n.mapper, itr, Inside, entry, Malformed)
	if n.mapper.Notice(n.now, etr2, hostB); len(n.mail) > 0 || n.mapper.Counters().Refused[NotRouter] != 1 {
		t.Error("the mapper answered a stranger")
	}
}
