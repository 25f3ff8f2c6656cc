package bulk

import (
	"bytes"
	"compress/gzip"
	"net/netip"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"cairn/internal/config"
)

var testConfig = &config.Config{
	Dataplane: config.Dataplane{Interfaces: []string{"wan0"}},
	Overlay: &config.Overlay{
		Locators: []netip.Addr{netip.MustParseAddr("192.0.2.129")},
		Prefixes: []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24")},
	},
	ILA: config.ILA{Domains: []config.Domain{{SIR: netip.MustParsePrefix("2001:db8:5::/64")}}},
}

// read returns a file's entries as clean text, or its error.
func read(p Parser, text string) string {
	p.Config = testConfig
	f, err := p.Read("f", strings.NewReader(text))
	if err != nil {
		return "error " + err.Error()
	}
	var out strings.Builder
	for _, row := range f.Batch.Rows {
		out.WriteString(row.Key.String() + " " + Describe(f.Batch.Target(row.Target)) + "\n")
	}
	return out.String()
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text)) // to memory
	w.Close()
	return b.String()
}

func wide(text string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		b = append(b, byte(unit), byte(unit>>8))
	}
	return string(b)
}

func TestFormsOfOneTable(t *testing.T) {
	const clean = "10.0.0.0/8 192.0.2.1 192.0.2.2\n10.1.0.0/16 blackhole\n2001:db8:9::/48 fe80::1 dev wan0\n"
	const csv = "prefix,via,interface\n10.0.0.0/8,\"192.0.2.1,192.0.2.2\",\n10.1.0.0/16,blackhole,\n2001:db8:9::/48,fe80::1,wan0\n"
	for name, text := range map[string]string{
		"text":       clean,
		"csv":        csv,
		"gzip":       zipped(csv),
		"joined":     zipped(csv) + zipped("\ufeff"+csv),
		"UTF-16":     wide(strings.ReplaceAll(csv, "\n", "\r\n")),
		"title":      "Routes by prefix, 2024\nsep=,\n,,\n" + csv + ",,\n# end",
		"capitals":   strings.ReplaceAll(strings.ToUpper(csv), "WAN0", "wan0"),
		"semicolons": strings.ReplaceAll(csv, ",", " ; "),
		"tabs":       strings.ReplaceAll(csv, ",", "\t"),
		"typed": "Prefix  Via\n\n 2001:DB8:9::/48\u00a0via fe80::1 dev wan0 # why\n" +
			"“10.1.0.0/16”,Blackhole\n10.0.0.0/8;192.0.2.2;192.0.2.1\n10.0.0.0/8 192.0.2.1 192.0.2.2",
		"other columns": "#,Note,Next hop 1,Next hop 2,Prefix,Type,Dev,,\n" +
			"1,\"two\nlines, \"\"quoted\"\"\",192.0.2.1,192.0.2.2,10.0.0.0/8,unicast,,,\n" +
			"# a comment, of sorts\n//4,,,,10.2.0.0/16\n2,19\" rack #4,,,10.1.0.0/16,blackhole\n3,#N/A, \"fe80::1\" ,,2001:db8:9::/48,,wan0\n",
	} {
		if got := read(Parser{}, text); got != clean {
			t.Errorf("%s gave %s", name, got)
		}
	}
}

func TestMappingsAndVia(t *testing.T) {
	got := read(Parser{Mappings: true, Via: []string{"192.0.2.130"}},
		"prefix,locator\n2001:db8:5::1/128,2001:db8:a:3::,2001:db8:a:2::/64\n203.0.113.16/28\n203.0.113.0/28,192.0.2.131\n")
	if want := "203.0.113.0/28 192.0.2.131\n203.0.113.16/28 192.0.2.130\n2001:db8:5::1 2001:db8:a:2::/64 2001:db8:a:3::/64\n"; got != want {
		t.Errorf("got %s", got)
	}
}

func TestFaultsAreNamed(t *testing.T) {
	const good = "10.0.0.0/8 192.0.2.1\n"
	for _, c := range []struct {
		mappings   bool
		text, want string
	}{
		{false, good + "10.0.0.1/8 192.0.2.1", `f:2: "10.0.0.1/8": host bits`},
		{false, "010.0.0.0/8 192.0.2.1\nprefix via\n" + good, `f:1: "010.0.0.0/8": a leading zero`},
		{false, good + "\n10.0.0.0/8 192.0.2.2", `f:3: "10.0.0.0/8": leads to 192.0.2.2 here, but to 192.0.2.1 at f:1`},
		{false, "10.0.0.0/8", "no next hop"},
		{false, "10.0.0.0/8 fe80::1", "link-local"},
		{false, "10.0.0.0/8 blackhole 192.0.2.1", "has no next hop"},
		{false, "network,via\n" + good, `f:1: "network": not a prefix`},
		{false, "prefix,via\n,192.0.2.1\n", "f:2: \",192.0.2.1\": the row has no prefix"},
		{false, "prefix,via,note\n10.0.0.0/8,192.0.2.1,192.0.2.2,x\n", `f:2: "x": the header has no column`},
		{false, "prefix,address,via\n", "also names the prefix"},
		{false, "prefix,via\n10.0.0.0/8,\"192.0.2.1\n", "f:2: a quotation mark"},
		{false, "prefix,via,note\n10.0.0.0/8,192.0.2.1,\"" + strings.Repeat("\n", maxRowLines) + "\"\n", "f:2: a quotation mark"},
		{false, "ticket,prefix,via\n#12,10.0.0.0/8,192.0.2.1\n", "f:2: this may be a row"},
		{false, "prefix,via\n#REF!,192.0.2.1\n", `f:2: "#REF!": a spreadsheet's formula`},
		{false, "prefix,via1,via2\n10.0.0.0/8,#N/A,192.0.2.1\n", `f:2: "#N/A": a spreadsheet's formula`},
		{false, good + strings.Repeat("1", maxLineBytes), "f:2: the line is longer"},
		{false, good + "# caf\xe9\n", "f:2: the text is neither"},
		{false, strings.TrimSuffix(zipped(good), "\x00"), "cut short"},
		{false, "# nothing\n", "no entries"},
		{false, "BZh91AY&SY", "bzcat"},
		{true, "198.51.100.0/24 192.0.2.130", "outside every virtual prefix"},
		{true, "2001:db8:6::1 2001:db8:a:2::", "outside every SIR prefix"},
		{true, "2001:db8:5::1 2001:db8:a:2::1", `"2001:db8:a:2::1": not an ILA locator`},
	} {
		if got := read(Parser{Mappings: c.mappings}, c.text); !strings.HasPrefix(got, "error f") || !strings.Contains(got, c.want) {
			t.Errorf("%.60q gave %s, want %s", c.text, got, c.want)
		}
	}
}

// BIRD 2 wrote the dump, of routes from BGP and one static route.
func birdDump(t testing.TB) string {
	dump, err := os.ReadFile("testdata/bird.mrt")
	if err != nil {
		t.Fatal(err)
	}
	return string(dump)
}

func TestDump(t *testing.T) {
	dump := birdDump(t)
	if got := read(Parser{}, zipped(dump)); got != "198.18.9.0/24 198.18.2.2\n2001:db8:9::/64 2001:db8:2::2\n" {
		t.Errorf("got %s", got)
	}
	if got := read(Parser{Via: []string{"blackhole"}}, dump); got != "198.18.8.0/24 blackhole\n198.18.9.0/24 blackhole\n2001:db8:9::/64 blackhole\n" {
		t.Errorf("with a next hop of its own, got %s", got)
	}
	if got := read(Parser{}, dump[:len(dump)-1]); !strings.Contains(got, "f, record 5: the file is cut short") {
		t.Errorf("cut short, got %s", got)
	}
}

// The fuzzer seldom keeps a dump's lengths right, so here it changes single
// bytes: two give the place, and the third what to put there.
func FuzzDump(f *testing.F) {
	dump := birdDump(f)
	f.Add([]byte{0, 90, 0xff})
	f.Fuzz(func(t *testing.T, changes []byte) {
		changed := []byte(dump)
		for ; len(changes) >= 3; changes = changes[3:] {
			changed[(int(changes[0])<<8|int(changes[1]))%len(changed)] = changes[2]
		}
		expectStable(t, Parser{}, string(changed))
	})
}

func FuzzRead(f *testing.F) {
	f.Add(birdDump(f), false)
	f.Add("title\nprefix;via;dev\n10.0.0.0/8;\"fe80::1\";wan0\n", false)
	f.Add("#,prefix,type,via1,via2\n1,10.0.0.0/8,blackhole\n2,::/0,,\"2001:db8::1\n\",192.0.2.1 # why\n", false)
	f.Add(wide("10.0.0.0/8 via 192.0.2.1 dev wan0\r\n"), false)
	f.Add(zipped("10.0.0.0/8 unreachable"), false)
	f.Add("2001:db8:5::1 2001:db8:a:2::\n203.0.113.0/28,192.0.2.131", true)
	f.Fuzz(func(t *testing.T, text string, mappings bool) { expectStable(t, Parser{Mappings: mappings}, text) })
}

// Whatever is accepted must mean the same when written out as clean text.
func expectStable(t *testing.T, p Parser, text string) {
	if clean := read(p, text); !strings.HasPrefix(clean, "error ") && read(p, clean) != clean {
		t.Errorf("%q reads as %q", clean, read(p, clean))
	}
}
