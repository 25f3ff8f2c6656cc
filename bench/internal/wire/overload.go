package wire

import (
	"fmt"
	"strconv"

	"cairn/bench/internal/measure"
	"cairn/internal/lab"
)

// On veth the generator is no faster than a router that only forwards. So this
// link has each packet leave in four fragments, of which only the last has the
// size that the sink counts.
const (
	narrowMTU      = 68
	fragmentedSize = frameSize + 3*(narrowMTU-20)
)

// atOverload sets the rate that Cairn delivers when offered all that the
// generator has, beside the best of its rates at loads around its limit.
func atOverload(l *lab.Lab, binary string) (sides measure.Sides, err error) {
	b := &testbed{lab: l, binary: binary}
	if b.counter, err = newCounter(); err != nil {
		return sides, err
	}
	sides.Close = b.close
	if err := b.build(); err != nil {
		return sides, err
	}
	cairn, err := b.startCairn()
	if err != nil {
		return sides, err
	}
	if err := b.router.SetMTU("east", narrowMTU); err != nil {
		return sides, err
	}
	size := []string{"--size", strconv.Itoa(fragmentedSize)}
	offered, limit, err := b.turn(cairn, size...)
	if err != nil {
		return sides, err
	}
	if offered < 2*limit {
		return sides, fmt.Errorf("%.2f Mpps is no overload for a router that delivers %.2f", offered, limit)
	}
	sides.Note = fmt.Sprintf("Cairn's best at 0.9 to 1.5 times its limit; four fragments a packet, %.1f times the limit offered; %s", offered/limit, b.note)
	sides.Ours = func() (float64, error) {
		_, delivered, err := b.turn(cairn, size...)
		return delivered, err
	}
	sides.Peer = func() (best float64, err error) {
		for _, share := range []float64{0.9, 1.1, 1.5} {
			_, delivered, err := b.turn(cairn, append(size, "--rate", fmt.Sprintf("%fM", share*limit))...)
			if err != nil {
				return 0, err
			}
			best = max(best, delivered)
		}
		return best, nil
	}
	return sides, nil
}
