package demo

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"time"

	"cairn/internal/lab"
)

// A stage is what a scenario plays on. As in a test, the first failure ends the
// scenario, so that it reads as a plain story.
type stage struct {
	page
	ctx         context.Context
	lab         *lab.Lab
	binary      string
	routers     []*router
	suggestions []string // commands worth trying in a kept lab
	err         error
}

// A router is a host that runs Cairn.
type router struct {
	*lab.Cairn
	host *lab.Host
}

// perform runs play on a goroutine of its own, which check may end.
func (s *stage) perform(play func(*stage)) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		play(s)
	}()
	<-done
}

// check ends the scenario on an error or an interruption.
func (s *stage) check(err error) {
	if err != nil || s.ctx.Err() != nil {
		s.err = err
		runtime.Goexit()
	}
}

func (s *stage) require(ok bool, format string, args ...any) {
	if !ok {
		s.check(fmt.Errorf(format, args...))
	}
}

func (s *stage) await(what string, done func() bool) {
	for deadline := time.Now().Add(lab.Patience); !done(); time.Sleep(100 * time.Millisecond) {
		s.check(s.ctx.Err())
		s.require(time.Now().Before(deadline), "gave up waiting for %s", what)
	}
}

func (s *stage) host(name string) *lab.Host {
	h, err := s.lab.Host(name)
	s.check(err)
	return h
}

// cairn starts the daemon in a host.
func (s *stage) cairn(h *lab.Host, config string) *router {
	c, err := h.StartCairn(s.binary, config)
	s.check(err)
	r := &router{c, h}
	s.routers = append(s.routers, r)
	ports := s.summary(r).Interfaces
	s.require(len(ports) > 0, "%s reports no interface", h.Name())
	var names []string
	for _, port := range ports {
		names = append(names, port.Name)
	}
	s.passed("%s forwards on %s over AF_XDP, in %s mode", h.Name(), strings.Join(names, " and "), ports[0].Mode)
	return r
}

func (s *stage) summary(r *router) lab.Summary {
	summary, err := r.Summary()
	s.check(err)
	return summary
}

func (s *stage) lookup(r *router, addr string) lab.Decision {
	decisions, err := r.Lookup(addr)
	s.check(err)
	return decisions[0]
}

// learn waits until the router's workers would treat addr in the given way.
func (s *stage) learn(r *router, addr, action string) (d lab.Decision) {
	s.await(r.host.Name()+" to learn "+addr, func() bool {
		d = s.lookup(r, addr)
		return d.Action == action
	})
	return d
}

// ping requires an echo to the first request.
func (s *stage) ping(from *lab.Host, p lab.Ping) lab.Reply {
	reply, err := from.Ping(s.ctx, p)
	s.check(err)
	s.require(reply.Outcome == lab.Echoed, "ping %s from %s: %v", p.To, from.Name(), reply)
	return reply
}

// transfer echoes a stream off addr over TCP.
func (s *stage) transfer(from, to *lab.Host, addr string) {
	const mebibytes = 8
	sum, err := from.Transfer(s.ctx, to, addr, mebibytes<<20)
	s.check(err)
	s.passed("TCP carried %d MiB there and back intact (SHA-256 %x…)", mebibytes, sum[:6])
}

// suggest notes a program worth running in a host of a kept lab.
func (s *stage) suggest(h *lab.Host, command string) {
	s.suggestions = append(s.suggestions, "ip netns exec "+h.Namespace()+" "+command)
}

// suggestAsking notes a question worth putting to a router of a kept lab.
func (s *stage) suggestAsking(r *router, command string) {
	s.suggestions = append(s.suggestions, s.cairnCommand(command+" --socket "+r.Socket))
}

// accounts shows every router's counters, once they add up.
func (s *stage) accounts() {
	const row = "  %-8s %9v %12v %9v %8v %13v %13v %6v"
	s.line(s.paint(faint, fmt.Sprintf(row, "", "received", "transmitted", "consumed", "dropped", "encapsulated", "decapsulated", "ILA")))
	for _, r := range s.routers {
		var summary lab.Summary
		s.await(r.host.Name()+" to account for every packet", func() bool {
			summary = s.summary(r)
			return summary.Balanced()
		})
		p, x := summary.Packets, summary.Transforms
		s.line(fmt.Sprintf(row, r.host.Name(), p.Received, p.Transmitted, p.Consumed, p.Dropped, x.Encapsulated, x.Decapsulated, x.Translated+x.Restored))
	}
	s.line("")
	for _, r := range s.routers {
		drops, err := r.Drops()
		s.check(err)
		s.passed("%s accounts for every packet; drops: %s", r.host.Name(), describeDrops(drops))
	}
}
