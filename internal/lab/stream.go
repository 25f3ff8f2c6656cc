package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const chunk = 16 << 10 // fits in a socket's buffers

// A Stream is a Transfer that goes on, at a gentle pace, until it is told to
// finish, so that the network can be changed under it. It ends at its context's
// deadline, or without one after Patience.
type Stream struct {
	echoed  atomic.Int64
	pause   atomic.Int64
	enough  atomic.Bool
	running sync.WaitGroup
	sum     []byte
	err     error
}

// Stream starts one TCP connection to addr, which the host to holds.
func (h *Host) Stream(ctx context.Context, to *Host, addr string) *Stream {
	s := new(Stream)
	s.Pace(time.Millisecond)
	s.running.Go(func() {
		s.sum, s.err = h.withEcho(ctx, to, addr, addr, s.exchange)
		s.enough.Store(true)
	})
	return s
}

// Pace sets the pause after each 16 KiB.
func (s *Stream) Pace(pause time.Duration) { s.pause.Store(int64(pause)) }

func (s *Stream) exchange(ctx context.Context, conn net.Conn) ([]byte, error) {
	sent, received := sha256.New(), sha256.New()
	for !s.enough.Load() {
		if _, err := io.CopyN(io.MultiWriter(sent, conn), rand.Reader, chunk); err != nil {
			return nil, blame(ctx, err)
		}
		if _, err := io.CopyN(received, conn, chunk); err != nil {
			return nil, blame(ctx, err)
		}
		s.echoed.Add(chunk)
		time.Sleep(time.Duration(s.pause.Load()))
	}
	if !bytes.Equal(sent.Sum(nil), received.Sum(nil)) {
		return nil, errors.New("the bytes that came back differ from those sent")
	}
	return sent.Sum(nil), nil
}

// Await waits until n bytes that have yet to be sent have come back.
func (s *Stream) Await(n int64) error {
	goal := s.echoed.Load() + chunk + n // a chunk may be on its way
	err := Await("the TCP stream to advance", func() bool { return s.echoed.Load() >= goal || s.enough.Load() })
	if s.enough.Load() {
		s.running.Wait()
		return s.err
	}
	return err
}

// Finish returns how many bytes came back, and their SHA-256 if they are those sent.
func (s *Stream) Finish() (size int64, sum []byte, err error) {
	s.enough.Store(true)
	s.running.Wait()
	return s.echoed.Load(), s.sum, s.err
}
