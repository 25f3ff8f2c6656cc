package control

import (
	"fmt"
	"net/http"
	"os"
	"runtime/debug"
)

// exitOnPanic, when deferred, ends the process as the runtime would, but before
// any orderly shutdown: that could wait for ever on what the panic left undone.
// The kernel detaches the ports and kills the BGP child.
func exitOnPanic() {
	switch cause := recover(); cause {
	case nil:
	case http.ErrAbortHandler:
		panic(cause)
	default:
		fmt.Fprintf(os.Stderr, "panic: %v\n\n%s", cause, debug.Stack())
		os.Exit(2)
	}
}

// exitingOnPanic keeps net/http from carrying on after a handler has panicked,
// perhaps halfway through a change.
func exitingOnPanic(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		defer exitOnPanic()
		next.ServeHTTP(w, r)
	}
}
