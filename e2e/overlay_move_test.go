package e2e

import (
	"context"
	"testing"
	"time"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/outage"
)

// Package outage draws the network. One connection of each family runs between
// the Client's user and the outside host from before the first event until
// after the last.
func TestTransferSurvivesEveryMoveAndFailure(t *testing.T) {
	t.Parallel()
	for _, underlay := range []lab.Family{lab.IPv4, lab.IPv6} {
		t.Run(underlay.String(), func(t *testing.T) {
			t.Parallel()
			labtest.Need(t, "nft")
			course, err := outage.Start(labtest.New(t).Lab, binary, underlay)
			t.Cleanup(func() { logCourse(t, course) })
			if err != nil {
				t.Fatal(err)
			}
			ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
			defer cancel()
			var streams []*lab.Stream
			for _, addr := range course.OutsideAddrs {
				stream := course.Client.User.Stream(ctx, course.Outside, addr)
				stream.Pace(40 * time.Millisecond)
				must(t, stream.Await(1))
				streams = append(streams, stream)
			}
			for _, event := range outage.Events {
				began := time.Now()
				if err := event.Cause(course); err != nil {
					t.Fatalf("%s: %v", event.Name, err)
				}
				for _, stream := range streams {
					if err := stream.Await(1); err != nil {
						t.Fatalf("after %s: %v", event.Name, err)
					}
				}
				t.Logf("%s: flowing again within %v", event.Name, time.Since(began).Round(time.Millisecond))
			}
			for _, stream := range streams {
				_, _, err := stream.Finish()
				must(t, err)
			}
		})
	}
}

func logCourse(t *testing.T, course *outage.Course) {
	for _, node := range course.Nodes() {
		if t.Failed() && node.Cairn != nil {
			drops, _ := node.Cairn.Drops() // some nodes are dead by design
			t.Logf("%s dropped %v, and printed:\n%s", node.Name, drops, node.Cairn.Log())
		}
	}
}
