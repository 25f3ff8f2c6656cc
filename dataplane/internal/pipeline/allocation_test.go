package pipeline_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

func TestNoRoleAllocates(t *testing.T) {
	r, random := rig.Guarded(t, 0xa5), rand.NewChaCha8([32]byte{2})
	for _, role := range allRoles(t) {
		var frames []sample
		for _, s := range role.samples {
			frames = append(frames, sample{s.port, rig.Frame(s.port, s.ip)})
		}
		for a := (author{script: new(script(randomScript(random))), role: role}); len(*a.script) > 0; {
			port, written, _ := a.write()
			for _, frame := range written {
				frames = append(frames, sample{port, frame[:min(len(frame), 14+rig.Capacity)]})
			}
		}
		leave := r.Visit(t, role.network)
		for _, up := range []bool{true, false} {
			r.SetUp(rig.WAN, up)
			r.Step(func() {
				if n := testing.AllocsPerRun(2, func() { receiveAndDiscard(r, frames) }); n != 0 {
					t.Errorf("%s: %v allocations", role.name, n)
				}
			})
		}
		leave()
	}
}

// receiveAndDiscard delivers each frame in a batch that is long enough for
// assembly, and allocates nothing itself.
func receiveAndDiscard(r *rig.Rig, frames []sample) {
	p, umem := r.Pipeline, r.Pipeline.UMEM
	for _, frame := range frames {
		var descs [5]ringbuf.Desc
		batch := descs[:min(len(descs), umem.Available())]
		for i := range batch {
			addr, _ := umem.Alloc()
			batch[i] = ringbuf.Desc{Addr: addr + ringbuf.Headroom, Len: uint32(copy(umem.Bytes()[addr+ringbuf.Headroom:], frame.ip))}
		}
		p.Receive(frame.port%rig.Ports, batch)
		r.Skip(time.Second)
		p.Tick()
		for port := range rig.Ports {
			p.Output(port)
			p.Sent(port, 0, stats.DropPortDown)
		}
	}
}
