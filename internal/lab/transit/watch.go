package transit

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
)

// A Leg is a packet's way from one node to the next, as the first one sent it.
type Leg struct {
	From, To string // To is "native" for a packet in no tunnel
	Frame    []byte
}

// A Path is the legs of one packet, in order.
type Path []Leg

func (p Path) String() string {
	if len(p) == 0 {
		return "nowhere"
	}
	names := []string{p[0].From}
	for _, leg := range p {
		names = append(names, leg.To)
	}
	return strings.Join(names, " → ")
}

// Follow sends one datagram from a to addr, which the host to holds, and reads its
// path off the wire. If ctx ends before it arrives, the error is lab.ErrNoAnswer.
func (n *Network) Follow(ctx context.Context, to *lab.Host, addr string) (Path, error) {
	taps := map[string]*lab.Tap{}
	for _, node := range n.Nodes() {
		tap, err := node.Router.Tap(node.Name())
		if err != nil {
			return nil, err
		}
		defer func() { _ = tap.Close() }()
		taps[node.Name()] = tap
	}
	mark := []byte(rand.Text())
	lost := n.deliver(ctx, to, addr, mark)

	var path Path
	for at := n.ITR1; at != nil; {
		frames, err := taps[at.Name()].Frames()
		if err != nil {
			return nil, err
		}
		from := at
		at = nil
		for _, frame := range frames {
			if !frame.Outgoing && bytes.Contains(frame.Bytes, mark) {
				var leg Leg
				if leg, at = n.leg(from, frame.Bytes, addr); leg.To != "" {
					path = append(path, leg)
					break
				}
			}
		}
	}
	return path, lost
}

// leg reads a frame that a node sent, and returns the node that it is for. The
// leg is empty for an ICMP message that merely quotes the datagram.
func (n *Network) leg(from *Node, frame []byte, addr string) (Leg, *Node) {
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy)
	if packet.Layer(layers.LayerTypeUDP) == nil {
		return Leg{}, nil
	}
	flow := packet.NetworkLayer().NetworkFlow()
	source, destination := flow.Src().String(), flow.Dst().String()
	if destination == addr {
		return Leg{from.Name(), "native", frame}, nil
	}
	for _, node := range n.Nodes() {
		ownMapper := (node == n.M1 || node == n.M2) && node.Router == from.Router
		if source == from.Addr && (destination == node.Addr || destination == n.Anycast() && ownMapper) {
			return Leg{from.Name(), node.Name(), frame}, node
		}
	}
	return Leg{from.Name(), fmt.Sprintf("a stray tunnel (%v)", flow), frame}, nil
}

func (n *Network) deliver(ctx context.Context, to *lab.Host, addr string, mark []byte) error {
	receiver, err := to.ListenUDP(net.JoinHostPort(addr, "0"))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, lab.Patience)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = receiver.Close() })
	err = n.A.Do(func() error {
		sender, err := net.Dial("udp", receiver.LocalAddr().String())
		if err != nil {
			return err
		}
		_, err = sender.Write(mark)
		return errors.Join(err, sender.Close())
	})
	if err != nil {
		return err
	}
	got := make([]byte, len(mark))
	if _, err := receiver.Read(got); err != nil {
		return fmt.Errorf("a datagram to %s: %w", addr, lab.ErrNoAnswer)
	}
	if !bytes.Equal(got, mark) {
		return fmt.Errorf("a datagram to %s arrived changed", addr)
	}
	return nil
}

// Settle repeats Follow until a datagram arrives by the wanted path.
func (n *Network) Settle(ctx context.Context, to *lab.Host, addr, want string) (path Path, err error) {
	const wait = 300 * time.Millisecond
	late := lab.Await("the path "+want+" to "+addr, func() bool {
		attempt, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		path, err = n.Follow(attempt, to, addr)
		return ctx.Err() != nil || err == nil && path.String() == want
	})
	if late != nil {
		return path, errors.Join(fmt.Errorf("%w; the last datagram went %v", late, path), err)
	}
	return path, ctx.Err()
}
