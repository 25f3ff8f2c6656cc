package xdp

import "testing"

func TestTenantPort(t *testing.T) {
	p, code := detached(t, newLocals(t, map[string]Tunnels{"192.0.2.1": 0, "2001:db8::1": 0}))
	to := func(addr string, mac ...byte) []byte { return patched(packet{to: addr}.frame(t), 0, mac...) }
	solicitation := patched(packet{to: "2001:db8::1", protocol: 58, payload: []byte{135, 0, 0, 0}}.frame(t), ipv6NextHeader+1, 255)
	for _, c := range []struct {
		name             string
		frame            []byte
		tenant, ordinary uint32
	}{
		{"transit", to("198.51.100.1"), toSocket, toSocket},
		{"the host's IPv4", to("192.0.2.1"), toSocket, toLinux},
		{"the host's IPv6", to("2001:db8::1"), toSocket, toLinux},
		{"the host's IPv4 in a broadcast", to("192.0.2.1", 255, 255, 255, 255, 255, 255), toSocket, toLinux},
		{"site scope", to("ff05::1", 0x33, 0x33), toSocket, toLinux},
		{"link scope", to("ff02::1", 0x33, 0x33), toSocket, toLinux},
		{"link-local", to("fe80::1"), toSocket, toLinux},
		{"solicitation", solicitation, toLinux, toLinux},
		{"limited broadcast", to("255.255.255.255"), toSocket, toLinux},
		{"router advertisement", patched(patched(solicitation, ipv6End, 134), ipv6Destination, 0xff, 2), toSocket, toLinux},
		{"802.1Q", patched(to("192.0.2.1"), etherType, 0x81, 0), toSocket, toLinux},
		{"other MAC", to("198.51.100.1", 6), toLinux, toLinux},
		{"ARP", patched(to("198.51.100.1"), etherType, 0x08, 0x06), toLinux, toLinux},
	} {
		for tenant, want := range map[bool]uint32{true: c.tenant, false: c.ordinary} {
			check(t, p.Set(Settings{MAC: portMAC, Tenant: tenant}))
			if got := verdict(t, code, c.frame); got != want {
				t.Errorf("%s, tenant %v: verdict %d, want %d", c.name, tenant, got, want)
			}
		}
	}
}
