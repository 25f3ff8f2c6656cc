//go:build !purego

package lpm

import "testing"

// The other tests take the way that suits this processor.
func TestTheOtherWayToLoadMatchesModel(t *testing.T) {
	defer func(was bool) { fastGather = was }(fastGather)
	fastGather = !fastGather
	TestRandomChangesMatchModel(t)
}
