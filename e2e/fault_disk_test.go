package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"cairn/internal/lab/labtest"
)

// A smallDisk holds a host's state_dir.
type smallDisk struct {
	t    *testing.T
	host *labtest.Host
	dir  string
}

func newSmallDisk(t *testing.T, h *labtest.Host) smallDisk {
	t.Helper()
	dir := h.File("state")
	must(t, os.Mkdir(dir, 0o700))
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size=128k"); err != nil {
		labtest.Missing(t, "the right to mount a tmpfs: "+err.Error())
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
	return smallDisk{t, h, dir}
}

func (d smallDisk) room() uint64 {
	var disk unix.Statfs_t
	must(d.t, unix.Statfs(d.dir, &disk))
	return disk.Bfree
}

// fill also takes the blocks of the free pages in a stopped daemon's state file,
// so that every write fails, as it would on a file system that copies on write.
func (d smallDisk) fill() {
	d.t.Helper()
	if file, err := os.OpenFile(stateFile(d.host), os.O_RDWR, 0); err == nil {
		defer file.Close()
		db, err := bolt.Open(file.Name(), 0, &bolt.Options{ReadOnly: true, PreLoadFreelist: true})
		must(d.t, err)
		defer db.Close()
		must(d.t, db.View(func(tx *bolt.Tx) (err error) {
			for number, size := 0, db.Info().PageSize; int64(number*size) < tx.Size() && err == nil; number++ {
				if page, _ := tx.Page(number); page.Type == "free" {
					err = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(number*size), int64(size))
				}
			}
			return err
		}))
	}
	if err := os.WriteFile(filepath.Join(d.dir, "ballast"), make([]byte, 1<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		d.t.Fatalf("filling the disk gave %v", err)
	}
}

func (d smallDisk) free() { must(d.t, os.Remove(filepath.Join(d.dir, "ballast"))) }

const diskFull = "is full, and nothing was changed"

// a ── router ── b, which also holds 9.1.
func TestFaultFullDisk(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	hold(n.b, 9, 1)
	disk, config := newSmallDisk(t, n.router), storedDomain+strings.Replace(directoryServer(directoryVPs), "server", "gateway", 1)
	disk.fill()
	mustFail(t, n.runToEnd(t, lineConfig+config), diskFull)
	disk.free()
	c := n.start(config)
	c.CLI("route", "add", ipv4.subnet(9), ipv4.addr(2, 2))
	c.CLI("client", "enroll", "a", "203.0.113.16/28")
	holdings := func() string {
		return c.CLI("show", "routes", "--source", "cli") + c.CLI("show", "mappings") + c.CLI("client", "export")
	}
	before := holdings()
	c.Stop()

	disk.fill()
	c = n.start(config)
	flow := n.a.Flow(n.b, ipv4.addr(9, 1))
	flow.Await()
	c.WatchLeaks()
	changes := [][]string{
		{"mapping", "add", "2001:db8:5::1", "2001:db8:a:2::"}, {"mapping", "load", "-"},
		{"client", "enroll", "b", "203.0.113.32/28"}, {"client", "revoke", "a"},
	}
	few := identifierLines(10, "2001:db8:a:2::")
	for _, change := range append(changes, []string{"route", "del", ipv4.subnet(9)}) {
		mustFail(t, tryCLI(t, c.Cairn, few, change...), diskFull)
	}
	// A load that fills the disk halfway through gives back what it took.
	disk.free()
	mustFail(t, tryCLI(t, c.Cairn, identifierLines(30_000, "2001:db8:a:3::"), "mapping", "load", "-"), diskFull)
	if disk.room() == 0 {
		t.Error("the load left the disk full")
	}
	equal(t, "what it holds after the failures", holdings(), before)
	for _, change := range changes {
		equal(t, fmt.Sprint(change, " with room"), tryCLI(t, c.Cairn, few, change...).code, 0)
	}
	flow.ExpectWhole()
	before = holdings()
	c.Stop()
	c = n.start(config)
	equal(t, "what it holds after a restart", len(holdings()), len(before)) // identifiers come in no order
}

// a ── router ── b. The daemon's own writes: pins, locator indexes and a Client's counter.
func TestFaultFullDiskUnderTheDaemonsOwnWrites(t *testing.T) {
	t.Parallel()
	const key, otherKey = "AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=", "AgAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
	const mapper = "[apt]\nrole = 'mapper'\naddresses = ['198.18.2.1']\nanycast = ['198.18.2.100']\nrouters = ['198.18.2.0/24']\n"
	const speaker = "[bgp]\nasn = 64500\nrouter_id = '198.18.2.1'\n"
	const mapping = "[[apt.mapping]]\nprefix = '198.51.100.0/24'\nkey = '" + key + "'\netrs = [{address = '198.18.2.2', priority = 1}]\n"
	const network = "[[ila.network]]\nprefix = '2001:db8:100::/48'\nlocator = '2001:db8:a:100::/56'\n" +
		"[[ila.network.mapping]]\nprefix = '2001:db8:100:1::/64'\nlocator = '2001:db8:a:101::/64'\n"
	const client = "[overlay]\nrole = 'client'\nservers = ['198.18.2.2']\nclient_id = 'a'\nsecret = 'sixteen-characters'\n[[overlay.link]]\ninterface = 'east'\n"
	n := newLine(t)
	disk := newSmallDisk(t, n.router)
	n.start("").Stop()
	startFull := func(config string) *labtest.Cairn { disk.fill(); return n.start(config) }
	awaitLog := func(c *labtest.Cairn, words string) {
		labtest.Eventually(t, "the log to say "+words, func() bool { return strings.Contains(c.Log(), words) })
	}

	c := startFull(client)
	awaitLog(c, "cannot save the message counter")
	equal(t, "health", c.Metric("cairn_healthy"), 1)
	c.Stop()
	disk.free()

	c = startFull(mapper + mapping + speaker)
	flow := n.a.Flow(n.b, ipv6.addr(2, 2))
	flow.Await()
	awaitLog(c, diskFull)
	mustFail(t, tryCLI(t, c.Cairn, "", "apt", "repin", "203.0.113.0/24", otherKey), diskFull)
	equal(t, "pins", c.Metric("cairn_apt_pinned_keys"), 1)
	mustFail(t, reloadWith(t, n.router, lineConfig+mapper+mapping+speaker+network), "locator indexes", diskFull)
	equal(t, "the index's prefix", c.Lookup("2001:db8:a:101::1")[0].Prefix, "")
	disk.free()
	labtest.Eventually(t, "the pin to be saved", func() bool {
		file, _ := os.ReadFile(stateFile(n.router))
		return bytes.Contains(file, []byte{198, 51, 100, 0, 24})
	})
	c.CLI("reload")
	equal(t, "the index's prefix", c.Lookup("2001:db8:a:101::1")[0].Prefix, "2001:db8:a:101::/64")
	flow.ExpectWhole()
	c.Stop()
	equal(t, "pins after a restart", n.start(mapper+speaker).Metric("cairn_apt_pinned_keys"), 1)
}
