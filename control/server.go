package control

import (
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"

	"go.uber.org/zap"

	"cairn/control/internal/limit"
)

func (d *daemon) serveAPI() (*http.Server, error) {
	listener, err := listen(d.Config.API.Socket, d.Config.API.Group)
	if err != nil {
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

// costlyRoutes take much memory, or crowd the control goroutine, so each group
// serves only so many requests at once.
var costlyRoutes = []struct {
	kind   limit.Kind
	most   int
	routes []string
}{
	{limit.Lists, 32, []string{"GET /v1/routes", "GET /v1/mappings", "GET /v1/neighbors", "GET /v1/clients", "GET /v1/directory", "GET /v1/directory/export"}},
	{limit.Loads, 16, []string{"POST /v1/routes/load", "POST /v1/mappings/load", "POST /v1/directory/load"}},
	{limit.Scrapes, 8, []string{"GET /metrics"}},
}

func (d *daemon) serveHTTP(listener net.Listener, mux *http.ServeMux) *http.Server {
	server := &http.Server{Handler: exitingOnPanic(dispatch(mux)), ErrorLog: d.httpLog()}
	go func() {
		if err := d.refusals.Serve(server, listener, refuse); !errors.Is(err, http.ErrServerClosed) {
			d.Log.Error("the API has stopped", zap.Error(err))
		}
	}()
	return server
}

func (d *daemon) httpLog() *log.Logger { return zap.NewStdLog(d.Log.Named("api")) }

func dispatch(mux *http.ServeMux) http.HandlerFunc {
	costly := map[string]http.Handler{}
	for _, group := range costlyRoutes {
		handler := limit.AtOnce(group.kind, group.most, mux, refuse)
		for _, route := range group.routes {
			costly[route] = handler
		}
	}
	return func(w http.ResponseWriter, r *http.Request) {
		switch _, route := mux.Handler(r); {
		case route == "":
			mux.ServeHTTP(unrouted{w, r}, r)
		case costly[route] != nil:
			costly[route].ServeHTTP(w, r)
		default:
			mux.ServeHTTP(w, r)
		}
	}
}

// unrouted rewords the mux's own answers to unknown routes and methods.
type unrouted struct {
	http.ResponseWriter
	request *http.Request
}

func (u unrouted) WriteHeader(status int) {
	message := fmt.Sprintf("the API has no route %.200q here; is the daemon an older version?", u.request.URL.Path)
	if allowed := u.Header().Get("Allow"); allowed != "" {
		message = fmt.Sprintf("%q does not take %.80s; use %s", u.request.URL.Path, u.request.Method, allowed)
	}
	refuseWith(u.ResponseWriter, u.request, status, message)
}

func (unrouted) Write(plainText []byte) (int, error) { return len(plainText), nil }
