package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"

	"cairn/internal/config"
)

// The routes socket carries frames. Numbers are uvarints unless sized, and a
// blob is a number and that many bytes.
//
//	frame  = length:u32 synced:u8 count update*
//	update = prefix:blob eaf ref [set:blob]
//	set    = kind:blob (neighbor:blob nexthop:blob link:blob attribute:blob origin:blob shared)+
//
// A ref of 0 withdraws, and n names the frame's nth set, which follows the
// first ref to it. An IPv4 update usually takes 8 bytes.

const (
	// MaxBatch is the most updates in a frame.
	MaxBatch = 32768
	// MaxSetBytes ends a frame early, once the encodings of its sets add up to it.
	MaxSetBytes = 16 << 20

	maxFrame    = 2 * MaxSetBytes
	maxInterned = 1 << 20
)

// ErrCorrupt reports bytes that AppendFrame did not make.
var ErrCorrupt = errors.New("corrupt route stream")

// A Path is one way to a prefix.
type Path struct {
	Neighbor netip.Addr
	NextHop  netip.Addr // for a Server, its locator
	Link     string     // the interface of a link-local next hop

	// Of an ILA mapping: who first announced it, and whether as one of several.
	Origin string
	Shared bool

	Attribute string // from a mapper: the value of the APT attribute
}

// A PathSet holds the equally good paths to a prefix, sorted by neighbour. It
// never changes, and equal sets are usually the same pointer.
type PathSet struct {
	Kind  config.NeighborKind
	Paths []Path
}

// An Update replaces the paths to a prefix.
type Update struct {
	Prefix netip.Prefix
	Set    *PathSet // nil withdraws
	EAF    bool     // it concerns the prefix's EAF mapping, and leaves its route alone
}

// AppendTo appends the set's encoding, which also serves as its identity.
func (s *PathSet) AppendTo(b []byte) []byte {
	b = appendBlob(b, string(s.Kind))
	var scratch [32]byte
	for _, p := range s.Paths {
		addr, _ := p.Neighbor.AppendBinary(scratch[:0]) // netip's encoders never fail
		b = appendBlob(b, addr)
		addr, _ = p.NextHop.AppendBinary(scratch[:0])
		b = appendBlob(appendBlob(appendBlob(b, addr), p.Link), p.Attribute)
		if b = append(appendBlob(b, p.Origin), 0); p.Shared {
			b[len(b)-1] = 1
		}
	}
	return b
}

func appendBlob[T string | []byte](b []byte, blob T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(blob))), blob...)
}

// AppendFrame appends a frame of at most MaxBatch updates.
func AppendFrame(b []byte, updates []Update, synced bool) []byte {
	start := len(b)
	b = append(b, 0, 0, 0, 0, 0)
	if synced {
		b[start+4] = 1
	}
	b = binary.AppendUvarint(b, uint64(len(updates)))
	refs := map[*PathSet]uint64{nil: 0}
	var scratch []byte
	for _, u := range updates {
		scratch, _ = u.Prefix.AppendBinary(scratch[:0])
		if b = append(appendBlob(b, scratch), 0); u.EAF {
			b[len(b)-1] = 1
		}
		if ref, ok := refs[u.Set]; ok {
			b = binary.AppendUvarint(b, ref)
			continue
		}
		ref := uint64(len(refs))
		refs[u.Set] = ref
		scratch = u.Set.AppendTo(scratch[:0])
		b = appendBlob(binary.AppendUvarint(b, ref), scratch)
	}
	binary.BigEndian.PutUint32(b[start:], uint32(len(b)-start-4))
	return b
}

// A Reader decodes frames, and interns their sets in bounded memory.
type Reader struct {
	in       *bufio.Reader
	frame    []byte
	interned map[string]*PathSet
	held     int // bytes in its keys
}

// NewReader returns a Reader of in.
func NewReader(in io.Reader) *Reader {
	return &Reader{in: bufio.NewReader(in), interned: map[string]*PathSet{}}
}

// Read returns the next frame, whole or not at all.
func (r *Reader) Read() (updates []Update, synced bool, err error) {
	var length [4]byte
	if _, err := io.ReadFull(r.in, length[:]); err != nil {
		return nil, false, err
	}
	size := binary.BigEndian.Uint32(length[:])
	if size == 0 || size > maxFrame {
		return nil, false, ErrCorrupt
	}
	r.frame = append(r.frame[:0], make([]byte, size)...)
	if _, err := io.ReadFull(r.in, r.frame); err != nil {
		return nil, false, err
	}

	c := cursor{rest: r.frame[1:]}
	updates = make([]Update, c.number(MaxBatch))
	sets := []*PathSet{nil}
	for i := range updates {
		c.check(updates[i].Prefix.UnmarshalBinary(c.blob()) == nil && updates[i].Prefix.IsValid())
		updates[i].EAF = c.number(1) == 1
		ref := c.number(len(sets))
		if ref == len(sets) {
			set := r.intern(c.blob())
			c.check(set != nil)
			sets = append(sets, set)
		}
		updates[i].Set = sets[ref]
	}
	if c.bad || len(c.rest) > 0 {
		return nil, false, ErrCorrupt
	}
	return updates, r.frame[0] == 1, nil
}

// intern returns the set with this encoding, or nil if there can be none.
func (r *Reader) intern(encoding []byte) *PathSet {
	if set := r.interned[string(encoding)]; set != nil {
		return set
	}
	c := cursor{rest: encoding}
	set := &PathSet{Kind: config.NeighborKind(c.blob())}
	for len(c.rest) > 0 && !c.bad {
		var p Path
		c.check(p.Neighbor.UnmarshalBinary(c.blob()) == nil)
		c.check(p.NextHop.UnmarshalBinary(c.blob()) == nil)
		p.Link, p.Attribute = string(c.blob()), string(c.blob())
		p.Origin, p.Shared = string(c.blob()), c.number(1) == 1
		set.Paths = append(set.Paths, p)
	}
	if c.bad || len(set.Paths) == 0 {
		return nil
	}
	if set.Kind == config.KindMapper {
		return set // its attribute names one prefix and a time, so no other shares it
	}
	if r.held += len(encoding); r.held > maxInterned {
		r.interned, r.held = map[string]*PathSet{}, len(encoding)
	}
	r.interned[string(encoding)] = set
	return set
}

// A cursor reads fields, giving zeros and remembering if one is wrong.
type cursor struct {
	rest []byte
	bad  bool
}

func (c *cursor) check(ok bool) { c.bad = c.bad || !ok }

func (c *cursor) number(limit int) int {
	n, size := binary.Uvarint(c.rest)
	if size <= 0 || n > uint64(limit) {
		c.bad = true
		return 0
	}
	c.rest = c.rest[size:]
	return int(n)
}

func (c *cursor) blob() []byte {
	n := c.number(maxFrame)
	if n > len(c.rest) {
		c.bad = true
		return nil
	}
	blob := c.rest[:n]
	c.rest = c.rest[n:]
	return blob
}
