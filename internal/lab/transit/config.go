package transit

import (
	"fmt"
	"os/exec"
	"strings"

	"cairn/internal/lab"
)

// MakeKey has Cairn write a private key to a file, and returns the public one.
func MakeKey(binary, file string) (string, error) {
	out, err := exec.Command(binary, "apt", "keygen", file).Output()
	if err != nil {
		return "", fmt.Errorf("cairn apt keygen: %w", err)
	}
	return strings.TrimSpace(string(out)), nil
}

func (n *Network) keyFile() string { return n.B.File("key") }

// ASN is the number of a mapper's AS.
func (node *Node) ASN() int { return 64500 + node.link }

// Config is a node's configuration file. A mapper's lacks its BGP neighbours:
// append a Neighbor for each.
func (n *Network) Config(node *Node) string {
	switch node {
	case n.ITR1:
		return n.tunnelRouter(node, n.M1, "'user0'", PrefixA)
	case n.ETR1:
		return n.tunnelRouter(node, n.M2, "'user0'", PrefixB)
	case n.ETR2:
		return n.tunnelRouter(node, n.M2, "'user0', 'user1'", PrefixB, PrefixC, PrefixD)
	case n.M1:
		return n.mapper(node, n.ITR1) + Mapping(PrefixA, n.Key, n.ITR1)
	case n.M2:
		return n.mapper(node, n.ETR1, n.ETR2) + Mapping(PrefixB, n.Key, n.ETR1, n.ETR2) +
			Mapping(PrefixC, n.Key, n.ETR2) + Mapping(PrefixD, n.Key, n.ETR2)
	}
	return n.mapper(node, n.ITR1)
}

func (n *Network) section(node *Node, role string) string {
	return fmt.Sprintf("\n[apt]\nrole = %q\naddresses = [%q]\nanycast = [%q]\n", role, node.Addr, n.Anycast())
}

func (n *Network) tunnelRouter(node, mapper *Node, userPorts string, users ...Pair) string {
	var border string
	if _, err := node.MAC("border0"); err == nil {
		border = "'border0'"
	}
	config := fmt.Sprintf("\n[dataplane]\ninterfaces = ['core0', %s, %s]\n", userPorts, border) + n.section(node, "tunnel-router") +
		fmt.Sprintf("mappers = [%q]\nuser_interfaces = [%s]\nborder_interfaces = [%s]\n", mapper.Addr, userPorts, border)
	for _, user := range users {
		for _, prefix := range user {
			config += fmt.Sprintf("\n[[apt.user]]\nprefix = %q\nkey_file = %q\n", prefix, n.keyFile())
		}
	}
	return config
}

// mapper hands out entries that outlive the lab, so that no mere expiry can pass
// for a failover, a way back or a cleared cache.
func (n *Network) mapper(node *Node, routers ...*Node) string {
	var served []string
	for _, r := range routers {
		served = append(served, fmt.Sprintf("%q", subnet(r.link)[n.Family]))
	}
	return "\n[dataplane]\ninterfaces = ['core0']\n" +
		fmt.Sprintf("\n[bgp]\nasn = %d\nrouter_id = %q\n", node.ASN(), Addr(node.link, 2)[lab.IPv4]) + n.section(node, "mapper") +
		fmt.Sprintf("routers = [%s]\nttl = '1h'\nretry = '1s'\nrequire_signatures = true\n", strings.Join(served, ", "))
}

// Mapping configures a mapping in each family, with priorities 10, 20 and so on.
func Mapping(prefixes Pair, key string, etrs ...*Node) (config string) {
	var ranked []string
	for i, etr := range etrs {
		ranked = append(ranked, fmt.Sprintf("{address = %q, priority = %d}", etr.Addr, 10*(i+1)))
	}
	for _, prefix := range prefixes {
		config += fmt.Sprintf("\n[[apt.mapping]]\nprefix = %q\nkey = %q\netrs = [%s]\n", prefix, key, strings.Join(ranked, ", "))
	}
	return config
}

// Neighbor configures a BGP session for mappings.
func Neighbor(addr string, asn int) string {
	return fmt.Sprintf("\n[[bgp.neighbor]]\naddress = %q\nasn = %d\nkind = 'mapper'\n", addr, asn)
}
