package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cairn/internal/ila"
)

const ilaConfig = `
[dataplane]
interfaces = ["eth0"]
[ila]
domain = [
  {sir = "2001:db8:5::/64", aliases = ["2001:db8:7::/64"], typed = true, locators = ["2001:db8:a:2::/64"]},
  {sir = "2001:db8:6::/64", checksum = "neutral-map-auto"},
]
mapping = [{address = "2001:db8:6:0:f000::87", locator = "2001:db8:b::/64"}]
tenant = [{vnid = 7, sir = "2001:db8:5::/64", ipv6 = "2001:db8:9::/96"}]
nonlocal = [{address = "2001:db8:99::1", identifier = "2001:db8:5:0:a000:0:1:0"}]
network = [{prefix = "2001:db8:100::/40", mapping = [{prefix = "2001:db8:100:1::/64", locator = "2001:db8:200:1::/64"}]}]`

// runILA runs `cairn ila`, with FILE standing for ilaConfig.
func runILA(t *testing.T, words string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cairn.toml")
	if err := os.WriteFile(path, []byte(ilaConfig), 0o600); err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	root := newRootCommand()
	root.SetOut(&out)
	root.SetArgs(strings.Fields("ila " + strings.ReplaceAll(words, "FILE", path)))
	err := root.ExecuteContext(t.Context())
	return out.String(), err
}

func TestNewIDsAreDistinctAndAccepted(t *testing.T) {
	seen := map[string]bool{}
	for _, words := range []string{"--count 500", "-c FILE", "--registrar 11259375 --count 3", "--registrar 11259375"} {
		out, err := runILA(t, "new-id --json --sir 2001:db8:5::/64 "+words)
		var ids []newID
		if err := errors.Join(err, json.Unmarshal([]byte(out), &ids)); err != nil {
			t.Fatal(err)
		}
		for _, made := range ids {
			_, id := ila.Split(made.Address)
			if err := ila.NeutralMap.CheckTyped(id); err != nil || made.Address != netip.MustParseAddr("2001:db8:5:0:"+made.Identifier) {
				t.Errorf("%s: %+v: %v", words, made, err)
			}
			if strings.Contains(words, "registrar") && id>>36 != 0x2abcdef {
				t.Errorf("%s does not begin with the registrar", made.Identifier)
			}
			seen[made.Identifier] = true
		}
	}
	if len(seen) != 505 {
		t.Errorf("%d distinct identifiers, want 505", len(seen))
	}
	if out, err := runILA(t, "new-id --count 2"); err != nil || strings.Count(out, "\n") != 2 || strings.Count(out, ":") != 6 {
		t.Errorf("with no prefix: %q, %v", out, err)
	}
}

func TestExplain(t *testing.T) {
	for words, want := range map[string]string{
		// What Linux made of 3333:0:0:1:2000:0:1:87.
		"--sir 3333:0:0:1::/64 2001:0:87:0:3000:0:1:333": "SIR address 3333::1:2000:0:1:87 identifier 2000:0:1:87 type locally-unique C-bit set",
		"2001:0:87:0:3000:0:1:333":                       "identifier 3000:0:1:333 type locally-unique C-bit set note the last group is adjusted",
		"2001:db8:5:0:4000:7:c000:201":                   "type virtual-ipv4 C-bit clear VNID 7 virtual address 192.0.2.1",
		"2001:db8:a:2:5000:7:c000:c43b":                  "C-bit set VNID 7 virtual address 192.0.2.1",
		"2001:db8:5:0:8000:7:5000:3":                     "type virtual-multicast C-bit clear VNID 7 virtual address ff05::3",
		"2001:db8:a:2:7000:7:0:f083":                     "C-bit set VNID 7 note to restore it, give --config",
		"--opaque 2001:db8:5:0:4000:7:c000:201":          "type opaque",
		"-c FILE 2001:db8:a:2::1":                        "type interface C-bit clear note identifiers of this type are never translated",
		"-c FILE 2001:db8:a:2:7000:7:0:f083":             "VNID 7 virtual address 2001:db8:9::87",
		"-c FILE 2001:db8:a:3:3000:0:1:f080":             "SIR address 2001:db8:7:0:2000:0:1:87",
		"-c FILE 2001:db8:a:2:b000:0:1:1234":             "type non-local C-bit set virtual address 2001:db8:99::1",
		"-c FILE 2001:db8:b:0:f000::82":                  "SIR address 2001:db8:6:0:f000::87 identifier f000:0:0:87 type opaque C-bit clear",
		"-c FILE 2001:db8:200:1::87":                     "SIR address 2001:db8:100:1::187 identifier 0:0:0:187 type device",

		"-c FILE --sir 2001:db8:6::/64 2001:db8:c::81":                     "SIR address 2001:db8:6::87",
		"--checksum no-action --sir 2001:db8:5::/64 2001:db8:a:2:2000::87": "SIR address 2001:db8:5:0:2000::87",

		"--json -c FILE 2001:db8:5:0:4000:0:c000:201": `{ "address": "2001:db8:5:0:4000:0:c000:201", "prefix": "2001:db8:5::/64", "form": "sir", ` +
			`"checksum": "neutral-map", "sir_address": "2001:db8:5:0:4000:0:c000:201", "identifier": "4000:0:c000:201", ` +
			`"type": "virtual-ipv4", "c_bit": false, "vnid": 0, "virtual_address": "192.0.2.1" }`,
	} {
		out, err := runILA(t, "explain "+words)
		if out = strings.Join(strings.Fields(out), " "); err != nil || !strings.Contains(out, want) {
			t.Errorf("%s: %v\n got %s\nwant %s", words, err, out, want)
		}
	}
}

func TestILACommandsRefuse(t *testing.T) {
	for words, want := range map[string]string{
		"new-id --count 0":                                   "from 1 to",
		"new-id --registrar 16777216":                        "from 0 to 16777215",
		"new-id --sir 2001:db8::/48":                         "write an IPv6 /64",
		"new-id -c FILE":                                     "choose one with --sir",
		"new-id -c FILE --sir 2001:db8:8::/64":               "has no domain",
		"explain 192.0.2.1":                                  "are IPv6",
		"explain --checksum none ::1":                        "not a checksum mode",
		"explain -c FILE --opaque ::1":                       "leave out --checksum and --opaque",
		"explain -c FILE 2001:db8:c::1":                      "name its domain with --sir",
		"explain -c FILE --sir 2001:db8:6::/64 2001:db8:5::": "belongs to the SIR prefix 2001:db8:5::/64",
	} {
		if out, err := runILA(t, words); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("%s: printed %q, then %v; want %q", words, out, err, want)
		}
	}
}
