package dataplane

import (
	"testing"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/config"
	"cairn/internal/lab/labtest"
	"cairn/internal/stats"
)

// openOnVeth attaches to the router's end of a link, and starts no worker.
func openOnVeth(t *testing.T) (d *Dataplane, peer *labtest.Host) {
	l := labtest.New(t)
	router, peer := l.Host("router"), l.Host("peer")
	l.Connect(router.End("wan", "192.0.2.1/24"), peer.End("eth0", "192.0.2.2/24"))
	n := rig.NewNetwork(t, rig.Overlay{})
	n.Commit()
	router.Do(func() (err error) {
		d, err = Open(Options{
			Config: config.Dataplane{Interfaces: []string{"wan"}, Mode: config.ModeCopy, RingSize: 256},
			Tables: n.RIB.Tables(),
		})
		return err
	})
	t.Cleanup(func() {
		router.Do(d.Close)
	})
	return d, peer
}

func TestLinuxHasTheTrafficBeforeTagsAreStrippedAgain(t *testing.T) {
	d, peer := openOnVeth(t)
	a := d.ports[0].attached
	if err := a.redirect(true); err != nil {
		t.Fatal(err)
	}
	// No address is known as local, so Linux hears only once the sockets are out.
	a.restoreVLAN = func() error { peer.Reach("192.0.2.1"); return nil }
	mustDetach(t, d, 0)
}

func TestPacketsThatFindTheHostRingFullAreCounted(t *testing.T) {
	d, _ := openOnVeth(t)
	for range hostRingSize + 3 {
		d.Originate(rig.V4.To(rig.Far, 9, 64).Bytes())
	}
	d.workers[0].publish()
	c := d.Status().Counters
	if dropped := c[stats.DropHostFull.Counter()]; dropped != 3 {
		t.Errorf("counted %d of 3", dropped)
	}
	rig.Balanced(t, c)
}
