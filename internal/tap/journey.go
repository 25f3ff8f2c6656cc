package tap

import (
	"slices"
	"time"

	"cairn/internal/fib"
	"cairn/internal/stats"
)

const maxSteps = 32

// Journey is the steps of a packet and of those made because of it. A worker
// publishes it whole when the last of them is gone, so a reader never sees
// half of one, and a search for drops is not drowned by packets that pass.
type Journey struct {
	time           int64 // Unix nanoseconds
	alive, parts   int
	dropped        bool
	count, omitted int
	steps          [maxSteps]Step
}

// Step is what a stage saw. Which fields count depends on the Stage.
type Step struct {
	Stage  *Stage
	Clock  int64
	Flow   Flow
	Action fib.Action
	Port   uint8
	MAC    [6]byte
	Reason stats.Drop
	N      int
	part   int
}

// follower ties a frame to a journey. A packet has no room for this.
type follower struct {
	journey *Journey
	part    int
}

// Begin starts a journey for the packet in a frame, if there is room.
func (p *Probe) Begin(frame int) bool {
	if len(p.spare) == 0 {
		p.lost.Add(1)
		return false
	}
	j := p.spare[len(p.spare)-1]
	p.spare = p.spare[:len(p.spare)-1]
	j.time, j.alive, j.parts, j.dropped, j.count, j.omitted = time.Now().UnixNano(), 1, 0, false, 0, 0
	p.followers[frame] = follower{journey: j}
	p.open.Add(1)
	return true
}

// Follows reports whether a frame is on a journey.
func (p *Probe) Follows(frame int) bool { return p.Trace && p.followers[frame].journey != nil }

// Branch adds a new frame to the journey of a followed one.
func (p *Probe) Branch(frame, parent int) {
	j := p.followers[parent].journey
	j.alive++
	j.parts++
	p.followers[frame] = follower{j, j.parts}
}

// Note adds a step to the journey of a followed frame.
func (p *Probe) Note(frame int, step *Step) {
	j := p.followers[frame].journey
	step.part = p.followers[frame].part
	if step.Stage == Hold && j.forgetRetry(step.part) {
		return
	}
	j.dropped = j.dropped || step.Stage == Drop
	if j.count == maxSteps { // how it ends matters most
		j.count--
		j.omitted++
	}
	j.steps[j.count] = *step
	j.count++
}

// forgetRetry removes the steps of a part that was released only to be held
// again, as it is on every tick, and reports whether that was the case.
func (j *Journey) forgetRetry(part int) bool {
	for i := j.count - 1; i >= 0; i-- {
		switch s := &j.steps[i]; {
		case s.part != part, s.Stage == Release, s.Stage == Lookup, s.Stage == Group:
		case s.Stage == Hold:
			others := slices.DeleteFunc(j.steps[i+1:j.count], func(s Step) bool { return s.part == part })
			j.count = i + 1 + len(others)
			return true
		default:
			return false
		}
	}
	return false
}

// End says that a followed frame has left the pipeline.
func (p *Probe) End(frame int) {
	j := p.followers[frame].journey
	p.followers[frame] = follower{}
	if j.alive--; j.alive > 0 {
		return
	}
	if (j.dropped || p.TX) && !p.satisfied() {
		p.publish(j)
	}
	p.spare = append(p.spare, j)
	p.open.Add(-1)
}

func (p *Probe) publish(j *Journey) {
	out := p.journeys.Reserve()
	if out == nil {
		p.lost.Add(1)
		return
	}
	out.time, out.omitted, out.count = j.time, j.omitted, copy(out.steps[:], j.steps[:j.count])
	p.reported++
	p.journeys.Commit()
}
