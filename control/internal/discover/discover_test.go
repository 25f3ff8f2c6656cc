package discover

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
)

func TestNamesAreFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answers := make(chan string, 1) // an empty channel is a resolver that fails
		f := start([]string{"servers.example", "192.0.2.9"}, &Finder{log: zap.NewNop(), lookup: func(context.Context, string, string) (addrs []netip.Addr, err error) {
			if len(answers) == 0 {
				return nil, errors.New("no answer")
			}
			for text := range strings.FieldsSeq(<-answers) {
				addrs = append(addrs, netip.MustParseAddr(text))
			}
			return addrs, nil
		}})
		defer f.Close()
		expect := func(after time.Duration, want string) {
			t.Helper()
			time.Sleep(after)
			synctest.Wait()
			var got string
			if len(f.Found()) > 0 {
				got = fmt.Sprint(<-f.Found())
			}
			if got != want {
				t.Fatalf("found %q, want %q", got, want)
			}
		}
		expect(0, "[192.0.2.9]")

		answers <- "::ffff:192.0.2.2 127.0.0.1 192.0.2.1 192.0.2.9"
		f.Hurry()
		expect(leastPause, "[192.0.2.2 192.0.2.1 192.0.2.9]")

		answers <- "192.0.2.9 192.0.2.1 192.0.2.2"
		expect(refresh, "") // round robin
		expect(refresh, "") // a failure

		answers <- "2001:db8::1 192.0.2.1"
		expect(refresh, "[192.0.2.1 2001:db8::1 192.0.2.9]")
	})
}

func TestNoServersMeansTheWellKnownName(t *testing.T) {
	asked := make(chan string, 1)
	f := start(nil, &Finder{log: zap.NewNop(), lookup: func(ctx context.Context, _, name string) ([]netip.Addr, error) {
		asked <- name
		<-ctx.Done()
		return nil, ctx.Err()
	}})
	defer f.Close()
	if name := <-asked; name != "linkupnetworks" {
		t.Errorf("asked for %q", name)
	}
}

func TestLongAnswerIsCut(t *testing.T) {
	f := start([]string{"servers.example"}, &Finder{log: zap.NewNop(), lookup: func(context.Context, string, string) (addrs []netip.Addr, err error) {
		for n := range byte(200) {
			addrs = append(addrs, netip.AddrFrom4([4]byte{192, 0, 2, n}))
		}
		return addrs, nil
	}})
	defer f.Close()
	if found := <-f.Found(); len(found) != mostPerName {
		t.Errorf("found %d addresses", len(found))
	}
}
