package demo

import (
	"slices"
	"strings"

	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// A capture records what the nodes of an overlay send into the Internet.
type capture struct {
	stage *stage
	nodes []*overlay.Node
	taps  []*lab.Tap
	seen  []sighting
}

// capture starts recording. The caller must close it.
func (s *stage) capture(n *overlay.Network) *capture {
	c := &capture{stage: s, nodes: n.Nodes()}
	for _, node := range c.nodes {
		tap, err := n.Internet.Tap(node.Name)
		s.check(err)
		c.taps = append(c.taps, tap)
	}
	return c
}

func (c *capture) close() {
	for _, tap := range c.taps {
		_ = tap.Close()
	}
}

// name is that of the node which now has the address.
func (c *capture) name(addr string) string {
	for _, node := range c.nodes {
		if node.Addr == addr {
			return node.Name
		}
	}
	return addr
}

// legs follows a kind of packet from one node until it reaches another, and
// returns nothing if it has not done so.
func (c *capture) legs(kind string, from, to *overlay.Node) []sighting {
	for _, tap := range c.taps {
		frames, err := tap.Frames()
		c.stage.check(err)
		for _, frame := range frames {
			if !frame.Outgoing {
				c.seen = append(c.seen, decode(frame.Bytes, layers.LayerTypeEthernet))
			}
		}
	}
	for _, first := range c.seen {
		if first.tunnelled && first.kind == kind && first.source == from.Addr {
			if legs := c.onward(first, to.Addr); legs != nil {
				return legs
			}
		}
	}
	return nil
}

// onward returns a packet's legs from the first to an address, or nil.
func (c *capture) onward(first sighting, to string) []sighting {
	legs := []sighting{first}
	for at := first.destination; at != to; at = legs[len(legs)-1].destination {
		i := slices.IndexFunc(c.seen, func(s sighting) bool { return s.source == at && s.kind == first.kind && s.inner == first.inner })
		if i < 0 || len(legs) == len(c.nodes) {
			return nil
		}
		legs = append(legs, c.seen[i])
	}
	return legs
}

// await waits for a kind of packet to make its way between two nodes.
func (c *capture) await(kind string, from, to *overlay.Node) (legs []sighting) {
	c.stage.await("a "+kind+" from "+from.Name+" to "+to.Name, func() bool {
		legs = c.legs(kind, from, to)
		return legs != nil
	})
	return legs
}

// path names the nodes along some legs.
func (c *capture) path(legs []sighting) string {
	names := []string{c.name(legs[0].source)}
	for _, leg := range legs {
		names = append(names, c.name(leg.destination))
	}
	return strings.Join(names, " → ")
}

// show waits for a control message, and prints it as it left its sender.
func (c *capture) show(kind string, from, to *overlay.Node) {
	legs := c.await(kind, from, to)
	c.stage.hop(from.Name, "sends "+c.stage.paint(bold, kind)+", which goes "+c.path(legs))
	c.stage.wire(legs[0].headers)
}
