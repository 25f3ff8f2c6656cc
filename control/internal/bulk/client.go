package bulk

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"

	"cairn/control/internal/state"
	"cairn/internal/config"
)

// A secret needs no quoting in TOML or CSV, and is no formula to a spreadsheet.
var secretPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9+/=_-]{15,127}$`)

// NewClient checks an entry of the directory by itself. Since columns get mixed
// up, its errors quote nothing that could be a secret.
func NewClient(c *config.Config, id, secret string, words []string) (state.Client, error) {
	client := state.Client{ID: id, Secret: secret}
	if err := config.CheckClientID(id); err != nil {
		return client, err
	}
	if !secretPattern.MatchString(secret) {
		return client, errors.New("the secret is missing or altered; it has 16 to 128 letters, digits and + / = _ -, as `cairn client export` writes it")
	}
	prefixes := make([]netip.Prefix, len(words))
	for i, word := range words {
		prefix, err := config.ParsePrefix(word)
		if err != nil && looksLikeAddress(word) {
			err = about(word, err)
		}
		if err != nil {
			return client, err
		}
		if prefixes[i] = prefix; prefix.Addr().Is4() {
			client.IPv4 = prefix
		} else {
			client.IPv6 = prefix
		}
	}
	return client, c.CheckClientPrefixes(prefixes)
}

// WriteClients writes a directory as CSV. No cell needs quotes. The secret is
// not last, so that a file which is cut short cannot pass with a part of one.
func WriteClients(w io.Writer, clients []state.Client) error {
	out := bufio.NewWriter(w)
	cell := func(prefix netip.Prefix) string {
		if !prefix.IsValid() {
			return ""
		}
		return prefix.String()
	}
	fmt.Fprintln(out, "id,secret,ipv4,ipv6")
	for _, c := range clients {
		fmt.Fprintf(out, "%s,%s,%s,%s\n", c.ID, c.Secret, cell(c.IPv4), cell(c.IPv6))
	}
	return out.Flush()
}
