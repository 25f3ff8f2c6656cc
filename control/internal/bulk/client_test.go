package bulk

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"cairn/control/internal/state"
	"cairn/internal/config"
)

const (
	secretA, secretB = "HUNTERAAAAAAAAAAAAAAAAAAA2", "HUNTERBBBBBBBBBBBBBBBBBBB2"
	clientHeader     = "id,secret,ipv4,ipv6\n"
	rowA             = "a," + secretA + ",203.0.113.16/28,2001:db8:100:1::/64\n"
	rowB             = "007," + secretB + ",,2001:db8:100:200::/56\n"
	exported         = clientHeader + rowA + rowB
)

var (
	serving = &config.Config{Overlay: &config.Overlay{
		Role: config.RoleServer, Prefixes: []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24"), netip.MustParsePrefix("2001:db8:100::/40")},
	}}
	bothClients = []state.Client{
		{ID: "a", Secret: secretA, IPv4: netip.MustParsePrefix("203.0.113.16/28"), IPv6: netip.MustParsePrefix("2001:db8:100:1::/64")},
		{ID: "007", Secret: secretB, IPv6: netip.MustParsePrefix("2001:db8:100:200::/56")},
	}
)

func TestFormsOfOneDirectory(t *testing.T) {
	var written bytes.Buffer
	if err := WriteClients(&written, bothClients); err != nil || written.String() != exported {
		t.Fatalf("wrote %q, %v", &written, err)
	}
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(exported) }
	for name, text := range map[string]string{
		"as written":   exported,
		"gzip":         zipped(exported),
		"UTF-16, tabs": wide(swap(",", "\t", "\n", "\r\n")),
		"BOM, CR":      "\ufeff" + swap("\n", "\r"),
		"no last end":  strings.TrimSpace(exported),
		"semicolons":   "sep=;\n" + swap(",", ";"),
		"quoted":       `"` + strings.TrimSuffix(swap(",", `","`, "\n", "\"\n\""), `"`),
		"padded":       swap(",", " ,\u00a0", "\n", ",,\n,,,,,\n"),
		"no header":    rowA + rowB,
		"words":        strings.ReplaceAll(rowA+rowB, ",", "  "),
		"titled words": swap(",", " "),
		"title":        "Clients of site 7/B\n\n# id,secret,prefix\n" + exported + "# " + rowB,
		"joined":       exported + "\ufeff" + exported,
		"rearranged": "#,Notes,IPv6 prefix,Client ID,IPv4 Prefix,Secret\n" +
			"1,\"first floor,\nroom 2\",2001:DB8:100:1::/64,a,203.0.113.16/28," + secretA + "\n2,,2001:db8:100:200::/56,007,," + secretB,
		"one column": "id,secret,prefixes\n" + rowA + "007," + secretB + ",\"2001:db8:100:200::/56\"\n",
	} {
		f, err := ReadClients(serving, name, strings.NewReader(text))
		if err != nil {
			t.Error(err)
		} else if !slices.Equal(f.Clients, bothClients) {
			t.Errorf("%s: read %v", name, f.Clients)
		}
	}
	if f, err := ReadClients(serving, "f", strings.NewReader(clientHeader)); err != nil || len(f.Clients) > 0 {
		t.Errorf("a header alone: %v", err)
	}
}

func TestFaultsOfADirectoryHideItsSecrets(t *testing.T) {
	for text, want := range map[string]string{
		"":                                 "f: the file has no Clients and no header",
		"cairn: no daemon\n":               "f:1: neither a Client nor a header",
		"oops\n" + rowA:                    "f:1: neither a Client nor a header",
		"ID PREFIXES STATE\n":              "f:1: no column is named secret",
		"id,secret,ID,ipv4\n":              "f:1: two columns",
		exported + "c,,203.0.113.32/28,\n": "f:4: the secret is missing",
		exported + "=1+1," + secretA + ",203.0.113.32/28,\n":  "f:4: not a Client ID",
		exported + secretA + ",c,203.0.113.32/28,\n":          "f:4: the secret is missing",
		exported + "c," + secretA + "," + secretB + ",\n":     "f:4: not a prefix",
		exported + "c," + secretA + ",,\n":                    "f:4: the Client has no prefix",
		exported + "c," + secretA + ",203.0.113.33/28,\n":     `f:4: "203.0.113.33/28": host bits`,
		exported + "c," + secretA + ",198.18.0.0/28,\n":       "f:4: 198.18.0.0/28: outside every virtual prefix",
		exported + "c," + secretA + ",203.0.113.32/28":        "f:4: the file ends inside this row",
		exported + "c,\"" + secretA + ",203.0.113.32/28,\n":   "f:4: a quotation mark is never closed",
		exported + "a," + secretB + ",203.0.113.16/28,\n":     `f:4: "a" has another secret or other prefixes at f:2`,
		"c," + secretA + ",203.0.113.33/28\n" + exported:      "f:1: ",
		exported + "c," + secretA + ",203.0.113.32/28,#N/A\n": "formula has failed",
		"note," + clientHeader + "#1," + rowA:                 "f:2: this may be a row",
		zipped(exported)[:60]:                                 "cut short",
	} {
		_, err := ReadClients(serving, "f", strings.NewReader(text))
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, "HUNTER") {
			t.Errorf("for %q the error is %q, want %q", text, got, want)
		}
	}
}

func FuzzReadClients(f *testing.F) {
	f.Add(exported)
	f.Add("title\nprefix;id;secret\n\"203.0.113.0/28\";a;" + secretA)
	f.Fuzz(func(t *testing.T, text string) {
		first, err := ReadClients(serving, "f", strings.NewReader(text))
		if err != nil {
			return
		}
		var written bytes.Buffer
		if err := WriteClients(&written, first.Clients); err != nil {
			t.Fatal(err)
		}
		if second, err := ReadClients(serving, "f", &written); err != nil || !slices.Equal(first.Clients, second.Clients) {
			t.Errorf("what was read does not survive an export: %v", err)
		}
	})
}
