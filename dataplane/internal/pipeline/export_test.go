package pipeline

// Careful makes p take no shortcut.
func (p *Pipeline) Careful() { p.assembly, p.careful = false, true }

// Shadow makes p the careful twin of another pipeline: it hashes and numbers
// packets as that one does, but takes no shortcut.
func (p *Pipeline) Shadow(other *Pipeline) {
	p.Careful()
	p.seed, p.ids, p.fragmentIDs = other.seed, other.ids, other.fragmentIDs
}

// Reseed settles all that p chose at random.
func (p *Pipeline) Reseed() {
	p.seed, p.ids.last, p.fragmentIDs.last, p.reassembly.victim = oddB, 0, 0, 0
}

// Portable keeps p out of assembly.
func (p *Pipeline) Portable() { p.assembly = false }
