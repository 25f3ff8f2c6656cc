package control

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"runtime/debug"
	"strconv"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bulk"
	"cairn/internal/api"
)

const (
	uploadPatience = 2 * time.Minute // for the next bytes of a file, since other loads wait
	refusalLinger  = 5 * time.Second
	sampleEntries  = 5
)

// upload is a request's body that may not stall.
type upload struct {
	body    io.Reader
	control *http.ResponseController
	bytes   int
}

func (u *upload) Read(p []byte) (int, error) {
	if err := u.control.SetReadDeadline(time.Now().Add(uploadPatience)); err != nil {
		return 0, err
	}
	n, err := u.body.Read(p)
	u.bytes += n
	return n, cmp.Or(err, u.control.SetReadDeadline(time.Time{}))
}

func (d *daemon) serveLoad(mappings bool) http.HandlerFunc {
	return answerUpload(func(r *http.Request, body io.Reader) (api.Loaded, error) { return d.loadFile(r, body, mappings) })
}

// answerUpload takes a body larger than answer allows; package bulk bounds it.
func answerUpload[Result any](f func(*http.Request, io.Reader) (Result, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		u := &upload{body: r.Body, control: http.NewResponseController(w)}
		_ = u.control.EnableFullDuplex() // HTTP/1 always can
		answer(func(r *http.Request) (Result, error) { return f(r, u) })(w, r)
		// A caller that is still sending would see a broken pipe, not the refusal.
		if u.control.Flush() == nil && u.control.SetReadDeadline(time.Now().Add(refusalLinger)) == nil {
			_, _ = io.Copy(io.Discard, u.body) // ends when the caller hangs up
		}
		if u.bytes > 1<<20 {
			go debug.FreeOSMemory()
		}
	}
}

// switchOf reads a parameter that is true if it is given with no value.
func switchOf(query url.Values, name string) (bool, error) {
	text := query.Get(name)
	if text == "" {
		return query.Has(name), nil
	}
	on, err := strconv.ParseBool(text)
	if err != nil {
		return false, badChange(fmt.Errorf("%s = %q: use true or false", name, text))
	}
	return on, nil
}

// loadFile reads and checks a file while other changes go on, and takes the
// turn for changing only to store it.
func (d *daemon) loadFile(r *http.Request, body io.Reader, mappings bool) (loaded api.Loaded, err error) {
	ctx, query := r.Context(), r.URL.Query()
	dryRun, err := switchOf(query, "dry_run")
	if err != nil {
		return loaded, err
	}
	if mappings && query.Get("interface") != "" {
		return loaded, badChange(errors.New("a mapping has no interface; remove it"))
	}
	if err := d.stored.loading.take(ctx); err != nil {
		return loaded, err
	}
	defer d.stored.loading.release()
	p, err := d.parser(ctx, mappings)
	if err != nil {
		return loaded, err
	}
	p.Via, p.Interface = query["via"], query.Get("interface")
	file, err := p.Read(cmp.Or(query.Get("name"), "input"), body)
	if err != nil {
		return loaded, badChange(err)
	}
	loaded = describeLoad(file)

	if err := d.stored.changing.take(ctx); err != nil {
		return loaded, err
	}
	defer d.stored.changing.release()
	now, err := d.parser(ctx, mappings)
	if err != nil {
		return loaded, err
	}
	if !sameRules(p.Config, now.Config) {
		for _, row := range file.Batch.Rows {
			if err := bulk.Check(now.Config, row.Key, file.Batch.Target(row.Target)); err != nil {
				return loaded, badChange(file.At(int(row.Line), err))
			}
		}
	}
	loaded.Change, err = d.plan(file.Batch, file.At)
	if loaded.DryRun = dryRun; err != nil || dryRun || ctx.Err() != nil {
		return loaded, cmp.Or(err, ctx.Err())
	}
	if loaded.Warning, err = d.store(now.Config, file.Batch); err == nil {
		d.Log.Info("loaded "+nounOf(mappings)+"s", zap.String("file", file.Name), zap.Int("added", loaded.Added), zap.Int("replaced", loaded.Replaced))
	}
	return loaded, err
}

func describeLoad(file *bulk.File) api.Loaded {
	loaded := api.Loaded{Format: file.Format, Repeats: file.Repeats, Skipped: file.Skipped, IgnoredColumns: file.Ignored}
	for i, row := range file.Batch.Rows {
		switch {
		case row.Key.IsIdentifier():
			loaded.Identifiers++
		case row.Key.Prefix().Addr().Is4():
			loaded.IPv4++
		default:
			loaded.IPv6++
		}
		if i < sampleEntries {
			loaded.Sample = append(loaded.Sample, row.Key.String()+" "+bulk.Describe(file.Batch.Target(row.Target)))
		}
	}
	return loaded
}
