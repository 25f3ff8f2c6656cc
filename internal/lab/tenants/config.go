package tenants

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"cairn/internal/lab"
)

// Config is a node's configuration file. A node's port has the name of the
// resident behind it.
func (p Plan) Config(node int) string {
	var b strings.Builder
	var tenantPorts, untrusted []string
	if node == 0 {
		untrusted = []string{"wan0"}
	}
	for _, r := range p.Residents {
		if r.Node == node && r.VNID == 0 {
			untrusted = append(untrusted, r.Name)
		} else if r.Node == node {
			tenantPorts = append(tenantPorts, r.Name)
		}
	}
	fmt.Fprintf(&b, "\n[dataplane]\ninterfaces = %s\n", lab.List(slices.Concat([]string{"core0"}, tenantPorts, untrusted)...))
	fmt.Fprintf(&b, "\n[ila]\nuntrusted = %s\n", lab.List(untrusted...))
	fmt.Fprintf(&b, "\n[[ila.domain]]\nsir = %q\nchecksum = \"neutral-map\"\ntyped = true\n", SIR)
	if node != 0 {
		fmt.Fprintf(&b, "locators = [%q]\n", Locator(node))
	}
	for _, vnid := range []int{1, 2} {
		b.WriteString(p.tenant(node, vnid))
	}
	for _, r := range p.Residents {
		if r.Identifier != "" {
			fmt.Fprintf(&b, "\n[[ila.nonlocal]]\naddress = %q\nidentifier = %q\n", r.IPv6, r.Identifier)
		}
		for _, addr := range r.identifiers() {
			b.WriteString(mapping(node, addr, r.Node))
		}
	}
	for _, addr := range slices.Sorted(maps.Keys(p.Mappings)) {
		b.WriteString(mapping(node, addr, p.Mappings[addr]...))
	}
	return b.String()
}

func (p Plan) tenant(node, vnid int) string {
	var ports []string
	var systems, rules string
	for _, r := range p.Residents {
		if r.Node == node && r.VNID == vnid {
			ports = append(ports, r.Name)
			systems += fmt.Sprintf("[[ila.tenant.system]]\naddress = %q\n[[ila.tenant.system]]\naddress = %q\n", r.IPv4, r.IPv6)
		}
	}
	if p.Rules != nil {
		rules = p.Rules(node, vnid)
	}
	return fmt.Sprintf("\n[[ila.tenant]]\nvnid = %d\nipv4 = %q\nipv6 = \"%s/96\"\ninterfaces = %s\n%s\n%s",
		vnid, Subnet, prefix(vnid), lab.List(ports...), rules, systems)
}

// mapping tells a node of the other nodes at which an address lives.
func mapping(node int, addr string, homes ...int) string {
	var locators []string
	for _, home := range homes {
		if home != node {
			locators = append(locators, Locator(home))
		}
	}
	if locators == nil {
		return ""
	}
	return fmt.Sprintf("\n[[ila.mapping]]\naddress = %q\nlocators = %s\n", addr, lab.List(locators...))
}
