package xdp

import "testing"

func TestMarkedPacketsGoToTheSocket(t *testing.T) {
	p, code := detached(t, newLocals(t, map[string]Tunnels{"192.0.2.1": 0}))
	for _, to := range []string{"192.0.2.1", "224.0.0.5", "169.254.1.1", "255.255.255.255"} {
		plain := packet{to: to}.frame(t)
		for on, want := range map[bool]uint32{true: toSocket, false: toLinux} {
			check(t, p.Set(Settings{MAC: portMAC, EAF: on}))
			if got := verdict(t, code, patched(plain, ipv4Fragment, 0xb1, 0x84)); got != want {
				t.Errorf("marked, to %s, EAF %v: verdict %d, want %d", to, on, got, want)
			}
			if got := verdict(t, code, packet{to: to}.frame(t)); got != toLinux {
				t.Errorf("plain, to %s, EAF %v: verdict %d", to, on, got)
			}
		}
	}
}
