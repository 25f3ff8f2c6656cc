package pipeline

// Shadow makes p the careful twin of another pipeline: it hashes and numbers
// packets as that one does, but takes no shortcut.
func (p *Pipeline) Shadow(other *Pipeline) {
	p.assembly = false
	p.careful, p.seed, p.ids, p.fragmentIDs = true, other.seed, other.ids, other.fragmentIDs
}

// Portable keeps p out of assembly.
func (p *Pipeline) Portable() { p.assembly = false }
