package xdp

import (
	"bytes"
	"testing"

	"github.com/cilium/ebpf"
)

func TestLongFramesAreCutOnlyForTheSocket(t *testing.T) {
	p, code := detached(t, newLocals(t, map[string]Tunnels{"192.0.2.1": 0}))
	for _, c := range []struct {
		to         string
		settings   Settings
		size, want int
	}{
		{"198.51.100.1", Settings{CutAt: 1792}, 1792, 1792},
		{"198.51.100.1", Settings{CutAt: 1792}, 1793, 1792},
		{"198.51.100.1", Settings{CutAt: 1792, Tenant: true}, 3000, 1792},
		{"198.51.100.1", Settings{}, 3000, 3000},
		{"192.0.2.1", Settings{CutAt: 1792}, 3000, 3000},
	} {
		c.settings.MAC = portMAC
		check(t, p.Set(c.settings))
		run := ebpf.RunOptions{Data: packet{to: c.to, payload: make([]byte, c.size-ipv4End)}.frame(t), DataOut: make([]byte, 4096)}
		_, err := code.Run(&run)
		check(t, err)
		if !bytes.Equal(run.DataOut, run.Data[:c.want]) {
			t.Errorf("%+v: %d bytes came out", c, len(run.DataOut))
		}
	}

	check(t, p.RemoveSocket(0))
	run := ebpf.RunOptions{Data: packet{to: "198.51.100.1", payload: make([]byte, 3000)}.frame(t), DataOut: make([]byte, 4096)}
	got, err := code.Run(&run)
	check(t, err)
	if got != toLinux || !bytes.Equal(run.DataOut, run.Data) {
		t.Errorf("with no socket: verdict %d, and %d of %d bytes", got, len(run.DataOut), len(run.Data))
	}
}
