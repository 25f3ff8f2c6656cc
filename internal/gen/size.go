package gen

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"cairn/internal/header"
)

// As in RFC 2544, a frame's size includes the check sequence that the NIC adds.
const (
	fcsSize      = 4
	maxFrameSize = 3840 // what an AF_XDP frame holds
)

// ParseSizes reads the cycle of frame sizes for a family: a list such as
// "64,64,1518", or "imix", or nothing for the smallest.
func ParseSizes(text string, ipv6 bool) ([]int, error) {
	least := header.EthernetSize + header.IPv4Size + header.UDPSize + stampSize + fcsSize
	if ipv6 {
		least += header.IPv6Size - header.IPv4Size
	}
	switch text {
	case "":
		return []int{least}, nil
	case "imix": // 7:4:1, interleaved
		return slices.Concat(slices.Repeat([]int{least, 594}, 4), []int{least, least, 1518, least}), nil
	}
	var sizes []int
	for word := range strings.SplitSeq(text, ",") {
		size, err := strconv.Atoi(strings.TrimSpace(word))
		if err != nil || size < least || size > maxFrameSize {
			return nil, fmt.Errorf("give imix, or sizes from %d to %d for this address family", least, maxFrameSize)
		}
		sizes = append(sizes, size)
	}
	return sizes, nil
}
