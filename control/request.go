package control

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"cairn/control/internal/limit"
	"cairn/internal/api"
)

// refusalLinger is how long a refused caller may go on sending.
const refusalLinger = 5 * time.Second

// answer serves a function's result as JSON.
func answer[Result any](f func(*http.Request) (Result, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		result, err := f(r)
		if err != nil {
			refuse(w, r, err)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(result) // fails only if the caller has gone
	}
}

// refuse answers with an error. An *api.Error is the caller's fault, as is a
// limit that waiting will not cure; any other error is the daemon's.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	status := http.StatusServiceUnavailable
	_, callers := errors.AsType[*api.Error](err)
	if refusal := limit.Note(r.Context(), err); callers || refusal != nil && !refusal.Passing() {
		status = http.StatusBadRequest
	}
	refuseWith(w, r, status, err.Error())
}

func refuseWith(w http.ResponseWriter, r *http.Request, status int, message string) {
	body, _ := json.Marshal(api.Error{Message: message}) // a string always can be
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	control := http.NewResponseController(w)
	sending := r.ContentLength != 0 && control.EnableFullDuplex() == nil
	if sending {
		w.Header().Set("Connection", "close")
	}
	w.WriteHeader(status)
	fmt.Fprintf(w, "%s\n", body)
	// A caller that is still sending would see a broken pipe, not the refusal.
	if sending && control.Flush() == nil && control.SetReadDeadline(time.Now().Add(refusalLinger)) == nil {
		_, _ = io.Copy(io.Discard, r.Body) // ends when the caller hangs up
	}
}

// badChange marks an error as the caller's fault.
func badChange(err error) error {
	if _, limited := errors.AsType[*limit.Refusal](err); limited {
		return err
	}
	return &api.Error{Message: err.Error()}
}

// readJSON reads a body of one value, or none, and refuses whatever it would
// have to ignore. Only once that is done does the server notice a caller's going.
func readJSON[Request any](r *http.Request, example string) (request Request, err error) {
	body, err := limit.ReadBody(r)
	if err != nil {
		return request, badChange(err)
	}
	if _, err := readQuery(r); err != nil {
		return request, err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&request); err != nil && !errors.Is(err, io.EOF) {
		return request, badChange(fmt.Errorf("%.200s; the body must be JSON such as %s", err.Error(), example))
	}
	if len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0 {
		return request, badChange(errors.New("the body goes on after its JSON value; send one in each request"))
	}
	return request, nil
}

// readQuery refuses any parameter but those named, and any but via that is given
// twice: a misspelt dry_run must not become a real load.
func readQuery(r *http.Request, allowed ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, badChange(fmt.Errorf("%w; join parameters with &, and escape their values", err))
	}
	for name, values := range query {
		switch {
		case !slices.Contains(allowed, name):
			return nil, badChange(fmt.Errorf("no parameter %.80q here; this route takes %s", name, cmp.Or(strings.Join(allowed, ", "), "none")))
		case len(values) > 1 && name != "via":
			return nil, badChange(fmt.Errorf("the parameter %s is repeated; give it once", name))
		}
	}
	return query, nil
}

// switchOf reads a parameter that is true if it is given with no value.
func switchOf(query url.Values, name string) (bool, error) {
	text := query.Get(name)
	if text == "" {
		return query.Has(name), nil
	}
	on, err := strconv.ParseBool(text)
	if err != nil {
		return false, badChange(fmt.Errorf("%s = %.80q: use true or false", name, text))
	}
	return on, nil
}
