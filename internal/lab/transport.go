package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"
)

// ErrNoAnswer is a probe's error when its time ran out.
var ErrNoAnswer = errors.New("no answer")

// closeWhenDone bounds a probe by ctx's deadline, or else by Patience, and closes
// c to interrupt it. The function that it returns closes c at once.
func closeWhenDone(ctx context.Context, c io.Closer) (context.Context, func()) {
	deadline, ok := ctx.Deadline()
	if !ok {
		deadline = time.Now().Add(Patience)
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	context.AfterFunc(ctx, func() { _ = c.Close() })
	return ctx, func() {
		cancel()
		_ = c.Close()
	}
}

// blame replaces the error from an interrupted socket with the reason for it.
func blame(ctx context.Context, err error) error {
	switch {
	case err == nil || ctx.Err() == nil:
		return err
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return ErrNoAnswer
	}
	return ctx.Err()
}

// Transfer streams size random bytes over TCP to addr, which the host to holds
// and where they are echoed. It returns their SHA-256 if the same bytes came back.
func (h *Host) Transfer(ctx context.Context, to *Host, addr string, size int64) ([]byte, error) {
	return h.TransferAs(ctx, to, addr, addr, size)
}

// TransferAs is Transfer across a translator: h knows as addr what to holds as held.
func (h *Host) TransferAs(ctx context.Context, to *Host, addr, held string, size int64) ([]byte, error) {
	sum, err := h.withEcho(ctx, to, addr, held, func(ctx context.Context, conn net.Conn) ([]byte, error) { return transfer(ctx, conn, size) })
	if err != nil {
		return nil, fmt.Errorf("TCP from %s to %s: %w", h.name, addr, err)
	}
	return sum, nil
}

// withEcho gives use a connection to an echo server that it starts in the host to.
func (h *Host) withEcho(ctx context.Context, to *Host, addr, held string, use func(context.Context, net.Conn) ([]byte, error)) ([]byte, error) {
	var background sync.WaitGroup
	defer background.Wait()

	var listener net.Listener
	err := to.Do(func() (err error) {
		var config net.ListenConfig
		config.SetMultipathTCP(false)
		listener, err = config.Listen(ctx, "tcp", net.JoinHostPort(held, "0"))
		return err
	})
	if err != nil {
		return nil, err
	}
	ctx, release := closeWhenDone(ctx, listener)
	defer release()
	background.Go(func() { echo(ctx, listener) })

	_, port, err := net.SplitHostPort(listener.Addr().String())
	if err != nil {
		return nil, err
	}
	var conn net.Conn
	err = h.Do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(addr, port))
		return err
	})
	if err != nil {
		return nil, blame(ctx, err)
	}
	_, hangUp := closeWhenDone(ctx, conn)
	defer hangUp()
	return use(ctx, conn)
}

func transfer(ctx context.Context, conn net.Conn, size int64) ([]byte, error) {
	sent, received := sha256.New(), sha256.New()
	written := make(chan error, 1)
	go func() { // ends with the connection at the latest
		_, err := io.CopyN(io.MultiWriter(sent, conn), rand.Reader, size)
		written <- err
	}()
	if n, err := io.CopyN(received, conn, size); err != nil {
		return nil, fmt.Errorf("after %d of %d bytes: %w", n, size, blame(ctx, err))
	}
	if err := <-written; err != nil {
		return nil, err
	}
	if !bytes.Equal(sent.Sum(nil), received.Sum(nil)) {
		return nil, errors.New("the bytes that came back differ from those sent")
	}
	return sent.Sum(nil), nil
}

// echo serves one connection. Its failures show at the other end.
func echo(ctx context.Context, listener net.Listener) {
	conn, err := listener.Accept()
	if err != nil {
		return
	}
	_, release := closeWhenDone(ctx, conn)
	defer release()
	_, _ = io.Copy(conn, conn)
}

// ListenUDP opens a UDP socket in the host, at an address like "192.0.2.1:0".
func (h *Host) ListenUDP(addrPort string) (conn *net.UDPConn, err error) {
	local, err := netip.ParseAddrPort(addrPort)
	if err != nil {
		return nil, err
	}
	err = h.Do(func() error {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
		return err
	})
	return conn, err
}

// Datagram sends one UDP datagram of size random bytes from a new port to addr,
// which the host to holds, and waits for it to arrive intact.
func (h *Host) Datagram(ctx context.Context, to *Host, addr string, size int) error {
	if err := h.datagram(ctx, to, addr, size); err != nil {
		return fmt.Errorf("%d bytes of UDP from %s to %s: %w", size, h.name, addr, err)
	}
	return nil
}

func (h *Host) datagram(ctx context.Context, to *Host, addr string, size int) error {
	receiver, err := to.ListenUDP(net.JoinHostPort(addr, "0"))
	if err != nil {
		return err
	}
	ctx, release := closeWhenDone(ctx, receiver)
	defer release()

	sent := make([]byte, size)
	_, _ = rand.Read(sent) // never fails
	err = h.Do(func() error {
		sender, err := new(net.Dialer).DialContext(ctx, "udp", receiver.LocalAddr().String())
		if err != nil {
			return err
		}
		_, err = sender.Write(sent)
		return errors.Join(err, sender.Close())
	})
	if err != nil {
		return err
	}
	got := make([]byte, size+1)
	n, err := receiver.Read(got)
	if err == nil && !bytes.Equal(got[:n], sent) {
		return errors.New("the bytes that arrived differ from those sent")
	}
	return blame(ctx, err)
}
