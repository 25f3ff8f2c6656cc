package xdp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"sync"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// Tunnels is the set of encapsulations that the workers terminate on an address.
type Tunnels uint8

// The encapsulations.
const (
	TunnelUDP   Tunnels = 1 << iota // UDP port 8060
	TunnelIP                        // IP protocols 4 and 41
	TestTraffic                     // no tunnel, but taken likewise by the generator's sink: UDP to DiscardPort
)

// DiscardPort is where test traffic goes (RFC 863).
const DiscardPort = 9

// MaxLocals is the most addresses that a Locals holds.
const MaxLocals = 1 << 16

const (
	filterLog2     = 17 // bits; 16 KiB lets 3% of transit through at 4,000 addresses
	filterBytes    = 1 << filterLog2 / 8
	hashMultiplier = 0x61c88647 // 2^32 divided by the golden ratio squared
)

// localKey is the key of the address map. An IPv4 address comes first in Addr.
type localKey struct {
	Addr    [16]byte
	Version uint32
}

func keyOf(addr netip.Addr) localKey {
	key := localKey{Version: 6}
	if addr.Is4() {
		key.Version = 4
	}
	copy(key.Addr[:], addr.AsSlice())
	return key
}

// filterBit is the Go twin of the program's hash.
func (k localKey) filterBit() uint32 {
	var folded uint32
	for i := 0; i < len(k.Addr); i += 4 {
		folded ^= binary.NativeEndian.Uint32(k.Addr[i:])
	}
	return folded * hashMultiplier >> (32 - filterLog2)
}

// Locals is the set of the host's own addresses, which all ports' programs
// share. It is safe for concurrent use.
type Locals struct {
	addresses *ebpf.Map // localKey → Tunnels
	filter    *ebpf.Map // one bitmap: a clear bit spares transit packets the hash lookup

	mu     sync.Mutex
	stored map[localKey]Tunnels // mirrors addresses
}

// NewLocals returns an empty set.
func NewLocals() (*Locals, error) {
	addresses, err := newMap(ebpf.MapSpec{
		Name: "cairn_locals", Type: ebpf.Hash, KeySize: keySize, ValueSize: 1,
		MaxEntries: 2 * MaxLocals, // new addresses go in before old ones come out
		Flags:      unix.BPF_F_NO_PREALLOC,
	})
	if err != nil {
		return nil, err
	}
	filter, err := newVariable("cairn_filter", filterBytes)
	if err != nil {
		return nil, errors.Join(err, addresses.Close())
	}
	return &Locals{addresses: addresses, filter: filter, stored: make(map[localKey]Tunnels)}, nil
}

// Set replaces the host's unicast, anycast and broadcast addresses. One that is
// in both the old set and the new is local throughout. On error the old set stays.
func (l *Locals) Set(addrs map[netip.Addr]Tunnels) error {
	if len(addrs) > MaxLocals {
		return fmt.Errorf("the host has %d addresses: remove some, to leave %d at most", len(addrs), MaxLocals)
	}
	want := make(map[localKey]Tunnels, len(addrs))
	for addr, tunnels := range addrs {
		if !addr.IsValid() {
			return errors.New("a local address is unset")
		}
		want[keyOf(addr)] |= tunnels
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	before := maps.Clone(l.stored)
	if err := l.apply(want); err != nil {
		return errors.Join(fmt.Errorf("update local addresses: %w", err), l.apply(before))
	}
	return nil
}

func (l *Locals) apply(want map[localKey]Tunnels) error {
	filter := make([]byte, filterBytes)
	for key, tunnels := range want {
		bit := key.filterBit()
		filter[bit/8] |= 1 << (bit % 8)
		if old, ok := l.stored[key]; ok && old == tunnels {
			continue
		}
		if err := l.addresses.Put(key, tunnels); err != nil {
			return err
		}
		l.stored[key] = tunnels
	}
	// The kernel copies over the old bitmap, so a bit set in both is never seen clear.
	if err := l.filter.Put(uint32(0), filter); err != nil {
		return err
	}
	for key := range l.stored {
		if _, ok := want[key]; ok {
			continue
		}
		if err := l.addresses.Delete(key); err != nil {
			return err
		}
		delete(l.stored, key)
	}
	return nil
}

// Close releases the set. Programs that are attached keep its last contents.
func (l *Locals) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return errors.Join(l.addresses.Close(), l.filter.Close())
}
