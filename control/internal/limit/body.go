package limit

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"time"
)

const (
	// MaxBodyBytes is for every request but a load.
	MaxBodyBytes = 1 << 20
	bodyTime     = 30 * time.Second

	// Other loads wait for a file that is slow.
	uploadPause = 2 * time.Minute
	uploadTime  = time.Hour
)

// ReadBody returns the whole body of a request that is not a load.
func ReadBody(r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r.Body, MaxBodyBytes+1))
	switch {
	case len(body) > MaxBodyBytes:
		return nil, Refuse(Body, "the request is larger than %d MiB; split it", MaxBodyBytes>>20)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, Refuse(Stall, "the request did not arrive within %v; send it all at once", bodyTime)
	}
	return body, err
}

// Upload is the body of a load. Its reader bounds its size.
type Upload struct {
	Bytes int64 // read so far

	body    io.Reader
	control *http.ResponseController
	end     time.Time
}

// NewUpload takes over a request's body. Its time runs from the first read.
func NewUpload(w http.ResponseWriter, r *http.Request) *Upload {
	return &Upload{body: r.Body, control: http.NewResponseController(w)}
}

func (u *Upload) Read(p []byte) (int, error) {
	now := time.Now()
	if u.end = cmp.Or(u.end, now.Add(uploadTime)); now.After(u.end) {
		return 0, Refuse(Stall, "the file has taken more than %v to arrive; save it first, then load it", uploadTime)
	}
	_ = u.control.SetReadDeadline(now.Add(uploadPause)) // if it is closed, the read says so
	n, err := u.body.Read(p)
	if u.Bytes += int64(n); errors.Is(err, os.ErrDeadlineExceeded) {
		return n, Refuse(Stall, "nothing more has arrived for %v; save the file first, then load it", uploadPause)
	}
	_ = u.control.SetReadDeadline(time.Time{}) // or it would end the request while the file is being stored
	return n, err
}
