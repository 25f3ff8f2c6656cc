package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"net"
	"net/http"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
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

// giveToGroup takes a group's name or number.
func giveToGroup(path, group string) error {
	if group == "" {
		return nil
	}
	id := group
	if named, err := user.LookupGroup(group); err == nil {
		id = named.Gid
	}
	gid, err := strconv.ParseUint(id, 10, 31)
	if err != nil {
		return fmt.Errorf("api.group: /etc/group has no %q; make it with groupadd, or give its number", group)
	}
	if err := os.Lchown(path, -1, int(gid)); err != nil {
		return fmt.Errorf("api.group: %w; make the daemon a member of %q (SupplementaryGroups= under systemd)", err, group)
	}
	return nil
}

func (d *daemon) serveAPI() (*http.Server, error) {
	listener, err := listen(d.Config.API.Socket)
	if err != nil {
		return nil, fmt.Errorf("api.socket: %w; choose a path that this user can write", err)
	}
	if err := giveToGroup(d.Config.API.Socket, d.Config.API.Group); err != nil {
		listener.Close()
		return nil, err
	}
	return d.serveHTTP(listener, d.routes()), nil
}

// routes are the whole API. docs/api.md has a section for each.
func (d *daemon) routes() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("POST /v1/reload", answer(d.serveReload))
	mux.Handle("POST /v1/apt/pins", answer(d.serveRepin))
	d.serveMonitoring(mux)
	d.serveShow(mux)
	d.serveTaps(mux)
	d.serveChanges(mux)
	d.serveDirectory(mux)
	return mux
}

func (d *daemon) serveHTTP(listener net.Listener, mux *http.ServeMux) *http.Server {
	server := &http.Server{Handler: refusingInJSON(mux), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute, ErrorLog: d.httpLog()}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			d.Log.Error("the API has stopped", zap.Error(err))
		}
	}()
	return server
}

func (d *daemon) httpLog() *log.Logger { return zap.NewStdLog(d.Log.Named("api")) }

// refusingInJSON rewords the mux's own answers to unknown routes and methods.
func refusingInJSON(mux *http.ServeMux) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if _, pattern := mux.Handler(r); pattern == "" {
			w = unrouted{w, r}
		}
		mux.ServeHTTP(w, r)
	}
}

type unrouted struct {
	http.ResponseWriter
	request *http.Request
}

func (u unrouted) WriteHeader(status int) {
	message := fmt.Sprintf("the API has no route %q here; is the daemon an older version?", u.request.URL.Path)
	if allowed := u.Header().Get("Allow"); allowed != "" {
		message = fmt.Sprintf("%q does not take %s; use %s", u.request.URL.Path, u.request.Method, allowed)
	}
	u.Header().Set("Content-Type", "application/json")
	u.ResponseWriter.WriteHeader(status)
	_ = json.NewEncoder(u.ResponseWriter).Encode(api.Error{Message: message}) // fails only if the caller has gone
}

func (unrouted) Write(plainText []byte) (int, error) { return len(plainText), nil }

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
