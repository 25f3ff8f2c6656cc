//go:build vm

package vm

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

const (
	taskID, linuxID = ":2000:0:1:86", ":2000:0:1:87"
	iproute2        = "/iproute2/ip" // busybox's ip knows nothing of ILA
)

// A domain has one identifier behind Cairn and one in the guest. Prefixes are
// written as iproute2 takes them: four groups.
type domain struct {
	mode                    string
	sir, cairnLoc, linuxLoc string
	taskOnWire, linuxOnWire string // the identifiers between the two
}

func (d domain) task() string    { return d.sir + taskID }
func (d domain) linux() string   { return d.sir + linuxID }
func (d domain) toTask() string  { return d.cairnLoc + d.taskOnWire }
func (d domain) toLinux() string { return d.linuxLoc + d.linuxOnWire }

var (
	// Cairn's locator sums to 5 more than the SIR prefix, and Linux's to 6 more.
	neutralMap     = domain{"neutral-map", "2001:db8:5:1", "2001:db8:a:1", "2001:db8:b:1", ":3000:0:1:f080", ":3000:0:1:f080"}
	neutralMapAuto = domain{"neutral-map-auto", "2001:db8:5:2", "2001:db8:a:2", "2001:db8:b:2", ":2000:0:1:81", ":2000:0:1:81"}
	noAction       = domain{"no-action", "2001:db8:5:3", "2001:db8:a:3", "2001:db8:b:3", taskID, linuxID}
	adjTransport   = domain{"adj-transport", "2001:db8:5:4", "2001:db8:a:4", "2001:db8:b:4", taskID, linuxID}
	// All three prefixes have one sum, so the sign of the difference cannot matter.
	adjNothing = domain{"adj-transport", "2001:db8:5:20", "2001:db8:a:1b", "2001:db8:b:1a", taskID, linuxID}
)

type ilaLab struct {
	task   *labtest.Host
	guest  *guest
	wire   *labtest.Tap // receives what Linux sends, and sends what Cairn sent
	digest string       // of the file that both ends serve
}

// task ── node: Cairn ── core ── [ guest: Linux's ILA ]
func TestLinuxILA(t *testing.T) {
	n := newILALab(t, neutralMap, neutralMapAuto, noAction, adjTransport, adjNothing)
	t.Log(n.guest.run(t, "uname -r; "+iproute2+" -V"))
	for _, d := range []domain{neutralMap, neutralMapAuto, adjNothing} {
		n.exchange(t, d, 0, 0)
	}
	n.exchange(t, noAction, 5, 6)
	n.showWrongSign(t, adjTransport)
}

// exchange has each end ping the other and fetch a file from it. On the wire,
// every packet's sum must be too high by just the excess given for its direction.
func (n *ilaLab) exchange(t *testing.T, d domain, excessToTask, excessToLinux uint16) {
	t.Helper()
	n.task.Expect(lab.Ping{To: d.linux(), From: d.task(), Size: 1500, DF: true}, lab.Echoed, d.linux())
	n.guest.run(t, "ping -c 1 -W 60 "+d.task())
	const fetch = "busybox timeout 30 busybox wget -Y off -q -O - http://[%s]:8080/data | busybox sha256sum"
	for by, got := range map[string]string{
		"the task": n.task.Run("sh", "-c", fmt.Sprintf(fetch, d.linux())),
		"Linux":    n.guest.run(t, fmt.Sprintf(fetch, d.task())),
	} {
		if !strings.HasPrefix(got, n.digest) {
			t.Fatalf("%s: %s fetched %s, want %s", d.mode, by, got, n.digest)
		}
	}
	for _, proto := range []layers.IPProtocol{layers.IPProtocolICMPv6, layers.IPProtocolTCP} {
		expectExcess(t, d.mode+" from Linux", n.wire.Received(to(d.toTask(), proto)), excessToTask)
		expectExcess(t, d.mode+" from Cairn", n.wire.Sent(to(d.toLinux(), proto)), excessToLinux)
	}
}

// showWrongSign pins a fault of Linux: under adj-transport it moves the checksum
// the wrong way, doubling the error that it should cancel.
func (n *ilaLab) showWrongSign(t *testing.T, d domain) {
	t.Helper()
	const probe = "busybox ping -c 1 -W 1 %[1]s; busybox timeout 1 busybox nc %[1]s 8080 </dev/null; true"
	before := n.checksumErrors(t)
	n.task.Run("sh", "-c", fmt.Sprintf(probe, d.linux()))
	n.guest.run(t, "set +e; "+fmt.Sprintf(probe, d.task()))
	for _, proto := range []layers.IPProtocol{layers.IPProtocolICMPv6, layers.IPProtocolTCP} {
		first := n.wire.Await("a probe from Linux", to(d.toTask(), proto))
		t.Logf("Linux sent %x", first.LinkLayer().LayerPayload())
		expectExcess(t, "adj-transport from Linux (if 0, this kernel is mended)", n.wire.Received(to(d.toTask(), proto)), 2*5)
		labtest.Eventually(t, "a probe from Cairn", func() bool { return len(n.wire.Sent(to(d.toLinux(), proto))) > 0 })
		expectExcess(t, "adj-transport from Cairn", n.wire.Sent(to(d.toLinux(), proto)), 0)
	}
	// TCP is no witness here: receive offload may verify it before ILA sees it.
	labtest.Within(t, patience, "Linux to spoil the valid echo as it restores the address", func() bool {
		return n.checksumErrors(t) != before
	})
}

func (n *ilaLab) checksumErrors(t *testing.T) string {
	t.Helper()
	return n.guest.run(t, "grep Icmp6InCsumErrors /proc/net/snmp6")
}

func to(addr string, proto layers.IPProtocol) func(gopacket.Packet) bool {
	want := netip.MustParseAddr(addr)
	return func(p gopacket.Packet) bool {
		ip, ok := p.NetworkLayer().(*layers.IPv6)
		return ok && ip.NextHeader == proto && netip.AddrFrom16([16]byte(ip.DstIP)) == want
	}
}

// expectExcess sums each packet afresh. A valid checksum leaves an excess of 0.
func expectExcess(t *testing.T, what string, packets []gopacket.Packet, want uint16) {
	t.Helper()
	if len(packets) == 0 {
		t.Errorf("%s: no packet has the expected address", what)
	}
	for _, p := range packets {
		ip := p.NetworkLayer().(*layers.IPv6)
		sum := gopacket.ComputeChecksum(ip.Contents[8:], uint32(ip.NextHeader)+uint32(ip.Length))
		if got := uint16(gopacket.ComputeChecksum(ip.Payload, sum) % 0xffff); got != want {
			t.Errorf("%s: the %v sum is %d too high, want %d: %x", what, ip.NextHeader, got, want, p.Data())
			return
		}
	}
}

func newILALab(t *testing.T, domains ...domain) *ilaLab {
	t.Helper()
	l := labtest.New(t)
	task, node, core := l.Host("task"), l.Host("node"), l.Host("core")
	l.Connect(task.End("eth0", "2001:db8:1::2/64"), node.End("west", "2001:db8:1::1/64"))
	l.Connect(node.End("east", "2001:db8:2::2/64"), core.End("west", "2001:db8:2::1/64"))

	data, file := make([]byte, 128<<10), filepath.Join(t.TempDir(), "data")
	_, _ = rand.Read(data) // never fails
	check(t, os.WriteFile(file, data, 0o644))
	files := withLibraries(t, "ip", iproute2)
	files["www/data"] = file
	g := boot(t, l, machine{
		modules: []string{"ila"},
		files:   files,
		ports:   []port{{"wire", []string{"2001:db8:3::2/64"}, core.End("east", "2001:db8:3::1/64")}},
	})
	core.Forward()
	core.Route("2001:db8:a::/48", "2001:db8:2::2")
	core.Route("2001:db8:b::/48", "2001:db8:3::2")
	node.Route("2001:db8:b::/48", "2001:db8:2::1")
	task.Route("2001:db8:5::/48", "2001:db8:1::1")

	config := "[dataplane]\ninterfaces = [\"west\", \"east\"]\n"
	script := "httpd -p 8080 -h /www\n" + iproute2 + " route add 2001:db8:a::/48 via 2001:db8:3::1\n"
	for _, d := range domains {
		task.AddAddrs("eth0", d.task()+"/128") // the longest match picks the source
		node.Route(d.task()+"/128", "2001:db8:1::2")
		words := strings.NewReplacer("$ip", iproute2, "$mode", d.mode, "$sir", d.sir, "$task", d.task(),
			"$guest", d.linux(), "$cairn", d.cairnLoc, "$linux", d.linuxLoc)
		config += words.Replace(`
[[ila.domain]]
sir = "$sir::/64"
checksum = "$mode"
locators = ["$cairn::/64"]
[[ila.mapping]]
address = "$guest"
locator = "$linux::/64"`)
		script += words.Replace(`
$ip address add $guest/128 dev lo
$ip ila add loc_match $linux loc $sir csum-mode $mode ident-type luid
$ip route add $task/128 encap ila $cairn csum-mode $mode ident-type luid via 2001:db8:3::1 src $guest`)
	}
	server, err := task.Start("httpd", task.Command("busybox", "httpd", "-f", "-p", "8080", "-h", filepath.Dir(file)))
	check(t, err)
	t.Cleanup(func() { _ = server.Stop() })
	g.run(t, script)
	node.StartCairn(built(t, "cairn"), config)
	return &ilaLab{task, g, core.Tap("east"), fmt.Sprintf("%x", sha256.Sum256(data))}
}

// withLibraries lists the files that a program needs to run in the guest as path.
func withLibraries(t *testing.T, program, path string) map[string]string {
	t.Helper()
	labtest.Need(t, program, "ldd")
	source, err := exec.LookPath(program)
	check(t, err)
	listing, err := exec.Command("ldd", source).Output()
	check(t, err)
	files := map[string]string{path: source}
	for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(listing), -1) {
		files[library] = library
	}
	return files
}
