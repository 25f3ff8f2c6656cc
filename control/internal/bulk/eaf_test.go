package bulk

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"cairn/control/internal/state"
	"cairn/internal/config"
)

func TestEAFMappings(t *testing.T) {
	p := Parser{Mappings: true, Config: &config.Config{
		EAF: &config.EAF{}, Overlay: &config.Overlay{Prefixes: []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24")}},
	}}
	for line, want := range map[string]state.Kind{
		"198.18.0.0/24 192.0.2.132": state.EAF, "198.18.0.0/24 192.0.2.132 ip": state.EAFInIP,
	} {
		words := strings.Fields(line)
		key, target, err := p.Entry(words[0], words[1:])
		if err != nil || target.Kind != want || fmt.Sprint(key, " ", Describe(target)) != line {
			t.Errorf("%s: read as %+v, %v", line, target, err)
		}
	}
	if _, target, _ := p.Entry("203.0.113.16/28", []string{"192.0.2.132"}); target.Kind != state.Overlay {
		t.Errorf("a prefix in a virtual prefix was read as %+v", target)
	}
	for via, want := range map[string]string{"192.0.2.133": "multiple of 4", "192.0.2.132 192.0.2.136": "one ETR", "ip": "no locator"} {
		if _, _, err := p.Entry("198.18.0.0/24", strings.Fields(via)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", via, err, want)
		}
	}
	file, err := p.Read("input", strings.NewReader("prefix,etr,encapsulation\n198.18.0.0/24,192.0.2.132,IP\n198.18.1.0/24,192.0.2.132,eaf\n"))
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []state.Kind{state.EAFInIP, state.EAF} {
		if got := file.Batch.Target(file.Batch.Rows[i].Target); got.Kind != want {
			t.Errorf("row %d was read as %+v", i, got)
		}
	}
}
