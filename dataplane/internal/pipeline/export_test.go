package pipeline

// Shadow makes p the careful twin of another pipeline: it hashes and numbers
// packets as that one does, but takes no shortcut.
func (p *Pipeline) Shadow(other *Pipeline) {
	p.assembly = false
	p.careful, p.seed, p.ids, p.fragmentIDs = true, other.seed, other.ids, other.fragmentIDs
}

// Reseed settles all that p chose at random.
func (p *Pipeline) Reseed() {
	p.seed, p.ids.last, p.fragmentIDs.last, p.reassembly.victim = oddB, 0, 0, 0
}

// Portable keeps p out of assembly.
func (p *Pipeline) Portable() { p.assembly = false }
