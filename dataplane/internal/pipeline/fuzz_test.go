package pipeline_test

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/api"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// FuzzPipeline plays a script to the router in one of its roles. Besides what
// the rig checks, every frame that leaves must be well formed, and sound
// checksums must stay sound.
//
// Three pipelines get the same input: one with assembly, one with the runs in Go
// and one with neither. Each has another poison in its frames, so they agree only
// if all three do the same and no stale byte reaches the wire, the host, the
// control plane or a tap.
func FuzzPipeline(f *testing.F) {
	roles, twins := allRoles(f), newTwins(f)
	random := rand.NewChaCha8([32]byte{})
	for i := range roles {
		for range 2 {
			f.Add(uint8(i), randomScript(random))
		}
	}
	f.Fuzz(func(t *testing.T, role uint8, s []byte) { twins.play(t, roles[int(role)%len(roles)], s) })
}

// The scripts must reach every corner, or the fuzzer's silence means little.
func TestRandomScripts(t *testing.T) {
	roles, twins := allRoles(t), newTwins(t)
	random := rand.NewChaCha8([32]byte{1})
	for _, role := range roles {
		for range 30 {
			twins.play(t, role, randomScript(random))
		}
	}
	// These take the worker or more frames than a script has, and have tests of their own.
	beyond := []stats.Drop{stats.DropFragmentRate, stats.DropFanOut, stats.DropLoop, stats.DropHostFull, stats.DropNoFrame, stats.DropTxFull, stats.DropPortDown}
	counters := twins[0].Pipeline.Counters
	for reason := range stats.Drops {
		if counters[reason.Counter()] == 0 && !slices.Contains(beyond, reason) {
			t.Errorf("no packet was dropped as %v", reason)
		}
	}
	for c := stats.Encapsulated; c <= stats.ICMPLimited; c++ {
		if counters[c] == 0 {
			t.Errorf("counter %d never rose", c)
		}
	}
}

func randomScript(random *rand.ChaCha8) []byte {
	s := make([]byte, 200)
	_, _ = random.Read(s) // never fails
	return s
}

type twin struct {
	*rig.Rig
	capture, trace *tap.Probe
}

type twins [3]twin

func newTwins(tb testing.TB) *twins {
	var all twins
	for i, poison := range []byte{0x45, 0xff, 0x60} { // which can pass for headers
		frames := 2*rig.GuardedFrames + 1
		all[i] = twin{
			rig.Guarded(tb, poison),
			tap.NewProbe(tap.Options{Port: tap.AnyPort}, frames), tap.NewProbe(tap.Options{Port: tap.AnyPort, Trace: true}, frames),
		}
		all[i].Pipeline.PartialChecksums[rig.WAN] = true
	}
	all[1].Pipeline.Portable()
	all[2].Pipeline.Careful()
	return &all
}

// An outcome is all that can be seen of a step.
type outcome struct {
	rig.Result
	Counted  stats.Set
	Captured []rig.Sent
	Traced   []api.Step
}

// step has every twin take a step, and returns the outcome on which they agree.
func (all *twins) step(t *testing.T, do func(twin) rig.Result) (first outcome) {
	for i, w := range all {
		before := slices.Clone(w.Pipeline.Counters)
		o := outcome{Result: do(w), Counted: before}
		for c := range before {
			o.Counted[c] = w.Pipeline.Counters[c] - before[c]
		}
		taps := tap.Session{Probes: []*tap.Probe{w.capture, w.trace}, Ports: []string{"wan", "core", "narrow"}}
		for frames, traces := taps.Frames(), taps.Traces(); len(frames)+len(traces) > 0; frames, traces = taps.Frames(), taps.Traces() {
			for _, f := range frames {
				o.Captured = append(o.Captured, rig.Sent{Port: slices.Index(taps.Ports, f.Interface), Frame: f.Data})
			}
			for _, trace := range traces {
				o.Traced = append(o.Traced, trace.Steps...)
			}
		}
		if i == 0 {
			first = o
			continue
		}
		same(t, i, "sent", first.Out, o.Out)
		same(t, i, "gave the host", first.Host, o.Host)
		same(t, i, "asked for", first.Asked, o.Asked)
		same(t, i, "punted", first.Punts, o.Punts)
		same(t, i, "captured", first.Captured, o.Captured)
		same(t, i, "traced", first.Traced, o.Traced)
		if !slices.Equal(first.Counted, o.Counted) {
			t.Fatalf("twin 0 counted %v\ntwin %d counted %v", first.Counted, i, o.Counted)
		}
	}
	return first
}

func same[T any](t *testing.T, twin int, what string, a, b []T) {
	if len(a) != len(b) {
		t.Fatalf("twin 0 %s %d, and twin %d %d", what, len(a), twin, len(b))
	}
	for i := range a {
		if !reflect.DeepEqual(a[i], b[i]) {
			t.Fatalf("twin 0 %s %v\ntwin %d %s %v", what, a[i], twin, what, b[i])
		}
	}
}

// visit puts the twins in a network, as if they were new.
func (all *twins) visit(t *testing.T, n *rig.Network) (leave func()) {
	var leaves []func()
	for _, w := range all {
		w.Pipeline.Reseed()
		w.Pipeline.Tap.Store(nil)
		leaves = append(leaves, w.Visit(t, n))
	}
	return func() {
		for _, leave := range leaves {
			leave()
		}
	}
}

func (all *twins) play(t *testing.T, role *role, s script) {
	defer all.visit(t, role.network)()
	defer func() {
		if t.Failed() {
			t.Log("in the role", role.name)
		}
	}()
	s = s[:min(len(s), 400)]
	p := performance{twins: all, t: t, author: author{script: &s, role: role}}
	traced := s.below(16) == 15
	for _, w := range all {
		w.Pipeline.Tap.Store(map[bool]*tap.Probe{false: w.capture, true: w.trace}[traced])
	}
	for len(s) > 0 {
		switch choice := s.next(); { // changes to the tables are rare, since they are slow
		case choice < 216:
			p.queue(p.write())
		case choice < 228:
			p.flush()
		case choice < 240:
			p.wait(pick(&s, 100*time.Millisecond, time.Second, 3*time.Second))
		case choice < 246:
			p.setAbsent(!p.answering)
		case choice < 248:
			p.setDown(!p.down)
		case !traced: // a capture may begin while packets are held
			p.flush()
			for _, w := range all {
				if !w.Pipeline.Tap.CompareAndSwap(nil, w.capture) {
					w.Pipeline.Tap.Store(nil)
				}
			}
		}
	}
	if p.down {
		p.setDown(false)
	}
	if p.answering {
		p.setAbsent(false)
	}
	p.wait(10 * time.Second)
	if open := (&tap.Session{Probes: []*tap.Probe{all[0].trace}}).Unfinished(); open != 0 {
		t.Fatalf("%d traces never end", open)
	}
}

// A performance is a script under way.
type performance struct {
	*twins
	author
	t               *testing.T
	port            int
	batch           [][]byte
	answering, down bool
	tainted         bool // by a packet in the batch, or one that may still be held
}

func (p *performance) queue(port int, frames [][]byte, tainted bool) {
	for _, frame := range frames {
		if port != p.port || len(p.batch) == pipeline.Batch {
			p.flush()
		}
		p.tainted = p.tainted || tainted
		p.port, p.batch = port, append(p.batch, frame[:min(len(frame), 14+rig.Capacity)])
	}
}

func (p *performance) flush() {
	batch := p.batch[:min(len(p.batch), p.twins[0].Pipeline.UMEM.Available())]
	p.batch = nil
	switch {
	case len(batch) == 0:
	case p.port != fromHost:
		p.judge(func(w twin) rig.Result { return w.SendFrames(p.port, batch...) })
	default:
		p.judge(func(w twin) rig.Result { return w.Step(func() { originate(w.Pipeline, batch) }) })
	}
}

var hostRing = pipeline.NewRing(1)

// originate leaves out packets with no hops, which a host does not send.
func originate(p *pipeline.Pipeline, frames [][]byte) {
	for _, frame := range frames {
		ip := frame[min(len(frame), 14):]
		if a := dissect(ip, false); a.ip == nil || a.is6 && ip[7] > 0 || !a.is6 && ip[8] > 0 {
			hostRing.Put(0, ip)
			hostRing.Drain(1, p.Originate)
		}
	}
}

func (p *performance) wait(d time.Duration) {
	p.flush()
	p.judge(func(w twin) rig.Result { return w.Wait(d) })
}

// setAbsent has the absent neighbours answer, or vanish again.
func (p *performance) setAbsent(answering bool) {
	p.flush()
	p.answering = answering
	for _, f := range rig.Families {
		for _, port := range []int{rig.Core, rig.Narrow} {
			if n := p.twins[0]; answering {
				n.Neighbor(f, port, rig.Absent)
			} else {
				n.RIB.RemoveNeighbor(port+1, f.Addr(port, rig.Absent))
			}
		}
	}
	p.wait(0)
}

// setDown fails the link on WAN, which with APT is the border link.
func (p *performance) setDown(down bool) {
	p.flush()
	p.down = down
	p.twins[0].SetUp(rig.WAN, !down)
	p.wait(0)
}

func (p *performance) judge(do func(twin) rig.Result) {
	out, eaf := p.step(p.t, do).Out, p.etrs != nil
	for _, s := range out {
		if err := judgeFrame(s, eaf); err != nil {
			p.t.Fatalf("a frame left, but %v: %v", err, s)
		}
		if !p.tainted && !p.unsummed && judgeChecksums(s.IP(), eaf) == unsound {
			p.t.Fatalf("sound packets gave one with a wrong checksum: %v", s)
		}
	}
	p.tainted = p.tainted && p.twins[0].Held() > 0
	if len(out) > 0 {
		p.sent = out
	}
}
