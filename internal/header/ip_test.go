package header_test

import (
	"testing"

	"cairn/internal/header"
)

func TestExtensionChains(t *testing.T) {
	for name, c := range map[string]struct {
		next  uint8
		chain []byte
		want  header.Transport
	}{
		"none":    {6, nil, header.Transport{Offset: 40, Proto: 6}},
		"two":     {0, []byte{60, 0, 8: 17, 1, 23: 0}, header.Transport{Offset: 64, Proto: 17}},
		"cut":     {43, []byte{17, 1, 7: 0}, header.Transport{Offset: 40, Proto: 59}},
		"missing": {44, nil, header.Transport{Offset: 40, Proto: 59}},
		"atomic":  {44, []byte{17, 7: 0}, header.Transport{Offset: 48, Proto: 17}},
		"first":   {44, []byte{17, 3: 1, 7: 0}, header.Transport{Offset: 48, Proto: 17, Fragmented: true}},
		"later":   {44, []byte{60, 3: 8, 7: 0}, header.Transport{Offset: 48, Proto: 60, Fragmented: true, Later: true}},
	} {
		if got := header.IP(append([]byte{0x60, 6: c.next, 39: 0}, c.chain...)).Transport(); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
