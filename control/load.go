package control

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"runtime/debug"

	"go.uber.org/zap"

	"cairn/control/internal/bulk"
	"cairn/control/internal/limit"
	"cairn/internal/api"
)

const (
	sampleEntries = 5
	// loadGCPercent keeps garbage from doubling the memory that a file's rows take.
	loadGCPercent = 30
)

// answerUpload serves a load. Package bulk bounds its body.
func answerUpload[Result any](f func(*http.Request, io.Reader) (Result, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		upload := limit.NewUpload(w, r)
		answer(func(r *http.Request) (Result, error) { return f(r, upload) })(w, r)
		if upload.Bytes > 1<<20 {
			go debug.FreeOSMemory()
		}
	}
}

func (d *daemon) serveLoad(mappings bool) http.HandlerFunc {
	return answerUpload(func(r *http.Request, body io.Reader) (api.Loaded, error) { return d.loadFile(r, body, mappings) })
}

// loadFile reads and checks a file while other changes go on, and takes the
// turn for changing only to store it.
func (d *daemon) loadFile(r *http.Request, body io.Reader, mappings bool) (loaded api.Loaded, err error) {
	ctx := r.Context()
	query, err := readQuery(r, "name", "via", "interface", "dry_run")
	if err != nil {
		return loaded, err
	}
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
	defer debug.SetGCPercent(debug.SetGCPercent(loadGCPercent))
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
