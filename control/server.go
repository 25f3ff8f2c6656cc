package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"cairn/internal/api"
)

const maxRequestBytes = 16 << 20

// checkSocketFree refuses to take over a running daemon's socket, or to
// replace a file that is no socket.
func checkSocketFree(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // listening will say if anything but absence is wrong
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("api.socket: %q exists and is not a socket; remove it or choose another path", path)
	}
	if conn, err := net.Dial("unix", path); err == nil {
		conn.Close()
		return fmt.Errorf("another daemon answers at %q; stop it, or give this one its own api.socket", path)
	}
	return nil
}

// listen makes a socket that only its owner and group can open, from the
// moment that it exists.
func listen(path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	defer unix.Umask(unix.Umask(0o117))
	return net.Listen("unix", path)
}

func (d *daemon) serveAPI() (*http.Server, error) {
	listener, err := listen(d.Config.API.Socket)
	if err != nil {
		return nil, fmt.Errorf("api.socket: %w; choose a path that this user can write", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /v1/summary", answer(d.summary))
	mux.Handle("GET /v1/drops", answer(d.drops))
	mux.Handle("POST /v1/lookup", answer(d.lookup))
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, ErrorLog: zap.NewStdLog(d.Log.Named("api"))}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			d.Log.Error("the API has stopped", zap.Error(err))
		}
	}()
	return server, nil
}

// answer serves a function's result as JSON. An *api.Error is the caller's
// fault, and any other error the daemon's.
func answer[Result any](f func(*http.Request) (Result, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, maxRequestBytes)
		result, err := f(r)
		w.Header().Set("Content-Type", "application/json")
		if err == nil {
			_ = json.NewEncoder(w).Encode(result) // fails only if the caller has gone
			return
		}
		status := http.StatusServiceUnavailable
		if _, ok := errors.AsType[*api.Error](err); ok {
			status = http.StatusBadRequest
		}
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(api.Error{Message: err.Error()}) // likewise
	}
}
