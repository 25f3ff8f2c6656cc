// Package wire holds the benchmarks that run the real binary beside its peers
// in network namespaces.
package wire

import (
	"errors"
	"fmt"
	"time"

	"cairn/bench/internal/measure"
	"cairn/internal/lab"
)

// Rows returns the cases, for the cairn at the given path.
func Rows(binary string) []measure.Case {
	return append([]measure.Case{
		{Name: "veth-vs-testpmd", Unit: "Mpps", MaxRounds: 9, Setup: inLab(binary, againstTestpmd)},
		{Name: "veth-vs-linux", Unit: "Mpps", MaxRounds: 7, Setup: inLab(binary, againstLinux)},
		{Name: "overload-vs-best", Unit: "Mpps", MaxRounds: 3, Setup: inLab(binary, atOverload)},
		{Name: "bgp-load-vs-gobgp", Unit: "s", Cost: true, MaxRounds: 3, Setup: inLab(binary, againstGoBGP)},
	}, outageRows(binary)...)
}

// inLab gives a case a lab, which outlives whatever the case itself closes.
func inLab(binary string, setup func(*lab.Lab, string) (measure.Sides, error)) func() (measure.Sides, error) {
	return func() (measure.Sides, error) {
		l, err := lab.New()
		if err != nil {
			return measure.Sides{}, err
		}
		sides, err := setup(l, binary)
		closeCase := sides.Close
		sides.Close = func() (err error) {
			if closeCase != nil {
				err = closeCase()
			}
			return errors.Join(err, l.Close())
		}
		if err != nil {
			return measure.Sides{}, errors.Join(err, sides.Close())
		}
		return sides, nil
	}
}

const patience = 3 * time.Minute

// await polls until done says so or fails.
func await(what string, interval time.Duration, done func() (bool, error)) error {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(interval) {
		if ok, err := done(); ok || err != nil {
			return err
		}
	}
	return fmt.Errorf("gave up waiting for %s after %v", what, patience)
}

func tableName(isReal bool) string {
	if isReal {
		return "real table"
	}
	return "generated table"
}
