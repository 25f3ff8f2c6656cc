package xlat

// Reason says why a packet cannot be translated.
type Reason uint8

// The reasons, with the sections of RFC 7915 that give them.
const (
	OK              Reason = iota
	Malformed              // a header is cut short or contradicts itself
	NoHeadroom             // fewer than Headroom bytes precede the packet
	Unmapped               // Params lacks an address of the new family
	SourceRoute            // an unexpired source route or Routing header (4.1, 5.1)
	Protocol               // the protocol means something else in the new family (5.1.1)
	TooLong                // the datagram would exceed IPv4's 65,535 bytes
	FragmentedICMP         // its checksum needs a length that no fragment shows (1.2)
	FragmentedNoSum        // the first fragment of a UDP datagram with no checksum (4.5)
	ICMPType               // the type, code or pointer has no counterpart (4.2, 5.2)
	ICMPChecksum           // an ICMP error arrived damaged
	ICMPQuote              // the packet quoted in an error cannot be translated (4.3, 5.3)
)

var reasonNames = [...]string{
	OK: "ok", Malformed: "malformed", NoHeadroom: "no-headroom", Unmapped: "unmapped",
	SourceRoute: "source-route", Protocol: "protocol", TooLong: "too-long",
	FragmentedICMP: "fragmented-icmp", FragmentedNoSum: "fragmented-no-checksum",
	ICMPType: "icmp-type", ICMPChecksum: "icmp-checksum", ICMPQuote: "icmp-quote",
}

func (r Reason) String() string { return reasonNames[r] }
