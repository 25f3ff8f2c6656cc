package config

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"cairn/internal/ila"
	"cairn/internal/textfile"
)

const (
	ports   = "[dataplane]\ninterfaces = ['eth0']\n"
	speaker = "[bgp]\nasn = 64500\nrouter_id = '192.0.2.1'\n"
	peer    = "[[bgp.neighbor]]\naddress = '192.0.2.2'\nasn = 64501\n"
	relay   = "[overlay]\nrole = 'relay'\nlocators = ['192.0.2.129']\nprefixes = ['203.0.113.0/24']\n"
	domain  = "[[ila.domain]]\nsir = '2001:db8:5::/64'\n"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse("cairn.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestDefaults(t *testing.T) {
	got := mustParse(t, ports+relay+domain+speaker+peer+"kind = 'server'\n[[route]]\nprefix = '0.0.0.0/0'\nvia = ['2001:db8::1']")
	want := &Config{
		StateDir:  "/var/lib/cairn",
		API:       API{Socket: "/run/cairn/cairn.sock"},
		Log:       Log{Level: "info", Format: FormatConsole},
		Dataplane: Dataplane{Interfaces: []string{"eth0"}, Mode: ModeAuto, Idle: IdleSleep, RingSize: 2048, ICMPRate: 1000},
		Routes:    []Route{{Prefix: prefix("0.0.0.0/0"), Via: []netip.Addr{addr("2001:db8::1")}, Type: RouteUnicast}},
		BGP: &BGP{ASN: 64500, RouterID: addr("192.0.2.1"), Port: 179, RestartTime: Duration(2 * time.Minute), Neighbors: []Neighbor{{
			Address: addr("192.0.2.2"), ASN: 64501, Kind: KindServer, Locator: addr("192.0.2.2"), Port: 179, HoldTime: Duration(90 * time.Second),
			MaxPrefixes: 4_000_000,
		}}},
		Overlay: &Overlay{
			Role: RoleRelay, Locators: []netip.Addr{addr("192.0.2.129")}, Prefixes: []netip.Prefix{prefix("203.0.113.0/24")}, Encapsulation: EncapsulationUDP,
			Redirect: RedirectClient, Lease: Duration(5 * time.Minute), MaxServers: 1, Keepalive: Duration(10 * time.Second),
		},
		ILA: ILA{Domains: []Domain{{SIR: prefix("2001:db8:5::/64"), Checksum: ila.NeutralMap}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("have %+v\nwant %+v", got, want)
	}
}

func TestEveryKindOfValue(t *testing.T) {
	c := mustParse(t, ports+"cpus = [0, 3]\nbusy_poll = false\n"+domain+"checksum = 'no-action'\n"+speaker+peer+
		"hold_time = '1m'\npassive = true\nmax_prefixes = 4_000_000_000\nttl_security = 2\npassword = ' a b '")
	got := fmt.Sprint(c.Dataplane.CPUs, *c.Dataplane.BusyPoll, c.ILA.Domains[0].Checksum)
	n := c.BGP.Neighbors[0]
	got += fmt.Sprintf(" %v %v %d %d %q", n.HoldTime, n.Passive, n.MaxPrefixes, n.TTLSecurity, string(n.Password))
	if want := `[0 3] false no-action 1m0s true 4000000000 2 " a b "`; got != want {
		t.Errorf("have %s, want %s", got, want)
	}
}

func TestWindowsFile(t *testing.T) {
	text := "# café\n" + ports + relay
	saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	if got, want := mustParse(t, saved), mustParse(t, text); !reflect.DeepEqual(got, want) {
		t.Errorf("have %+v\nwant %+v", got, want)
	}
}

func TestPasswordIsNeverShown(t *testing.T) {
	const secret = "7531594862"
	c := mustParse(t, ports+speaker+peer+"password = '"+secret+"'")
	encoded, err := json.Marshal(c)
	if err != nil {
		t.Fatal(err)
	}
	shown := fmt.Sprintf("%s %v %+v %#v", encoded, c.BGP, c.BGP, c.BGP)
	for _, line := range []string{
		"password = S", "password = S999999999999", "password = 'S", "password = xS", "password = ['S']", "password 'S'",
		"pasword = 'S'", "pasword = 'S", "password = 'S'\npassword = 'S'", "password = 'SSSSSSSSS'", "port = 1 password = 'S'",
	} {
		_, err := Parse("cairn.toml", []byte(ports+speaker+peer+strings.ReplaceAll(line, "S", secret)))
		if err == nil {
			t.Errorf("%q was accepted", line)
		}
		shown += fmt.Sprintln(err)
	}
	if strings.Contains(shown, secret) {
		t.Errorf("the password is in:\n%s", shown)
	}
}

func TestChecksOfSingleEntries(t *testing.T) {
	route := Route{Prefix: prefix("198.51.100.0/24"), Type: RouteBlackhole}
	ep := OverlayMapping{Prefix: prefix("203.0.113.0/28"), Servers: []netip.Addr{addr("192.0.2.130")}}
	mapping := ILAMapping{Address: addr("2001:db8:5::1"), Locator: prefix("2001:db8:a::/64")}
	full, bare := mustParse(t, ports+relay+domain), mustParse(t, ports)
	for i, err := range []error{full.CheckRoute(route), full.CheckOverlayMapping(ep), full.CheckILAMapping(mapping)} {
		if err != nil {
			t.Errorf("good entry %d: %v", i, err)
		}
	}
	for i, err := range []error{
		bare.CheckOverlayMapping(ep), bare.CheckILAMapping(mapping),
		full.CheckRoute(Route{}), full.CheckOverlayMapping(OverlayMapping{}), full.CheckILAMapping(ILAMapping{Address: mapping.Address}),
	} {
		if err == nil {
			t.Errorf("bad entry %d was accepted", i)
		}
	}
}

func TestExamplesLoad(t *testing.T) {
	paths, err := filepath.Glob("../../docs/examples/*.toml")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	for _, path := range paths {
		if _, err := Load(path); err != nil {
			t.Error(err)
		}
	}
}

func TestManualListsExactlyTheKeys(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	documented, section := map[string]bool{}, ""
	for line := range strings.Lines(string(manual)) {
		if heading, ok := strings.CutPrefix(line, "## `"); ok {
			section = strings.Trim(heading, "[]`\n")
		} else if strings.HasPrefix(line, "| `") {
			documented[join(section, strings.Split(line, "`")[1])] = true
		}
	}
	for _, k := range knownKeys() {
		key := join(k.section, k.name)
		if !isSection(k.typ) && !documented[key] {
			t.Errorf("%s is not documented", key)
		}
		delete(documented, key)
	}
	if len(documented) > 0 {
		t.Errorf("documented but unknown: %v", documented)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(ports + relay + domain + speaker + peer)
	f.Add("route = [{prefix = '::/0', via = [[]]}]\n\"a\\nb\".c = 1979-05-27")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Parse("f", []byte(text)); err != nil && (textfile.Printable(err.Error()) != err.Error() || !strings.Contains(err.Error(), "; ")) {
			t.Errorf("not one clean line with a cure: %q", err)
		}
	})
}
