package lab

// A Family is a version of IP. It indexes pairs of addresses and prefixes.
type Family int

// The families.
const (
	IPv4 Family = iota
	IPv6
)

func (f Family) String() string { return [...]string{"IPv4", "IPv6"}[f] }

// Everywhere is the family's default route.
func (f Family) Everywhere() string { return [...]string{"0.0.0.0/0", "::/0"}[f] }
