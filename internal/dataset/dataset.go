// Package dataset supplies routing tables and addresses to tests and
// benchmarks. Its prefixes belong, or may belong, to real networks: look them
// up in memory, and never address a packet on a wire to one.
package dataset

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
)

// Internet returns a full table of 901,899 IPv4 and 160,147 IPv6 prefixes. If
// the environment variable CAIRN_DATA names a folder, it is the real table in
// that folder's internet-prefixes.txt.gz. Otherwise it is a generated one of the
// same shape, which is the same on every run.
func Internet() (prefixes []netip.Prefix, isReal bool, err error) {
	folder := os.Getenv("CAIRN_DATA")
	if folder == "" {
		return generate(), false, nil
	}
	prefixes, err = read(filepath.Join(folder, "internet-prefixes.txt.gz"))
	if err != nil {
		return nil, false, fmt.Errorf("reading the Internet table (unset CAIRN_DATA for a generated one): %w", err)
	}
	return prefixes, true, nil
}

func read(path string) ([]netip.Prefix, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	text, err := gzip.NewReader(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var prefixes []netip.Prefix
	lines := bufio.NewScanner(text)
	for lines.Scan() {
		p, err := netip.ParsePrefix(lines.Text())
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, len(prefixes)+1, err)
		}
		prefixes = append(prefixes, p)
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return prefixes, nil
}

// Split separates prefixes by family, keeping their order.
func Split(prefixes []netip.Prefix) (ipv4, ipv6 []netip.Prefix) {
	for _, p := range prefixes {
		if p.Addr().Is4() {
			ipv4 = append(ipv4, p)
		} else {
			ipv6 = append(ipv6, p)
		}
	}
	return ipv4, ipv6
}
