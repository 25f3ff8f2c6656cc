package aero

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/header"
)

const (
	ticksPerRound = 3
	minTick       = 400 * time.Millisecond
	ethernetMTU   = 1500
	roundSize     = 4 // the bytes of a probe's nonce that are random; the rest is its size
)

// prober finds the largest outer packet that crosses a tunnel whole (AERO 3.9).
// It has no timer: each keepalive is a tick, so busy paths are probed most.
type prober struct {
	last   int64 // the time of the last tick
	round  [roundSize]byte
	hint   uint16 // the MTU in the last ICMP error
	wait   uint8  // ticks until the next round
	misses uint8  // probes of the proved size that are unanswered
}

func (n *node) overhead(to netip.Addr) int {
	if n.tunnel.UDP {
		return header.Size(to) + header.UDPSize
	}
	return header.Size(to)
}

// probeMTU is a tick. The addresses are those for the NS.
func (n *node) probeMTU(p *peer, src, dst netip.Addr) {
	m := &p.mtu
	if since := time.Duration(n.now.UnixNano() - m.last); n.tunnel.PathMTU != 0 || since.Abs() < minTick {
		return
	}
	switch m.last = n.now.UnixNano(); {
	case m.misses == maxRetry:
		n.setMTU(p, 0)
	case m.misses == 0 && m.wait > 0:
		m.wait--
		return
	}
	if m.wait = ticksPerRound - 1; m.misses == 0 {
		copy(m.round[:], message.NewNonce())
	}
	if n.via(p).PathMTU != 0 {
		m.misses++
	}

	// The draft probes for 1500 bytes inside the tunnel. Most paths take only
	// 1500 outside it, which still spares nearly every packet.
	overhead := n.overhead(p.at.Addr())
	sizes := []int{n.via(p).PathMTU, int(m.hint), ethernetMTU, message.ProbeSize + overhead}
	slices.Sort(sizes)
	for _, size := range slices.Compact(sizes) {
		if size > header.MinMTU6 && size >= n.via(p).PathMTU {
			nonce := message.Nonce(append(m.round[:], byte(size>>8), byte(size)))
			d := n.way(p)
			d.Probe, d.Packet = true, (&message.NS{Src: src, Dst: dst, Target: dst, Nonce: nonce, Size: size - overhead}).Encode()
			n.net.Send(d)
		}
	}
}

// takeProbeAnswer takes the nonce of an NA that may answer a probe.
func (n *node) takeProbeAnswer(p *peer, nonce message.Nonce) {
	if p.mtu.last == 0 || len(nonce) != roundSize+2 || string(nonce[:roundSize]) != string(p.mtu.round[:]) {
		return
	}
	size := min(int(nonce[roundSize])<<8|int(nonce[roundSize+1]), message.ProbeSize+n.overhead(p.at.Addr()))
	if size > header.MinMTU6 && size >= n.via(p).PathMTU {
		n.setMTU(p, size)
	}
}

// doubtMTU takes a "too big". Fragmentation resumes until a probe has proved the
// new size, so a forged error costs little.
func (n *node) doubtMTU(p *peer, mtu int) {
	if mtu < message.ProbeSize+n.overhead(p.at.Addr()) {
		p.mtu.hint = uint16(mtu)
	}
	if mtu < n.via(p).PathMTU {
		n.setMTU(p, 0)
		p.mtu.wait = 0
		copy(p.mtu.round[:], message.NewNonce()) // answers on their way prove nothing now
	}
}

func (n *node) setMTU(p *peer, size int) {
	via := n.via(p)
	switch p.mtu.misses = 0; {
	case size > via.PathMTU:
		n.note(MTURaised, p.at.Addr().String(), p.at)
	case size < via.PathMTU:
		n.note(MTULowered, p.at.Addr().String(), p.at)
	}
	via.PathMTU = size
	n.rib.SetUnderlay(p.at, via)
}
