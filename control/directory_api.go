package control

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"

	"go.uber.org/zap"

	"cairn/control/internal/bulk"
	"cairn/control/internal/directory"
	"cairn/control/internal/limit"
	"cairn/control/internal/state"
	"cairn/internal/api"
)

func (d *daemon) serveDirectory(mux *http.ServeMux) {
	mux.Handle("GET /v1/directory", answer(d.listDirectory))
	mux.Handle("POST /v1/directory", answer(d.enroll))
	mux.Handle("DELETE /v1/directory", answer(d.revoke))
	mux.HandleFunc("GET /v1/directory/export", d.exportDirectory)
	mux.Handle("POST /v1/directory/load", answerUpload(d.loadDirectory))
}

func (d *daemon) listDirectory(r *http.Request) ([]api.DirectoryEntry, error) {
	clients, c, err := d.enrolled(r.Context())
	if err != nil {
		return nil, err
	}
	entries := make([]api.DirectoryEntry, len(clients))
	for i, client := range clients {
		entries[i] = api.DirectoryEntry{ID: client.ID, Prefixes: client.Prefixes()}
		if err := c.CheckClientPrefixes(entries[i].Prefixes); err != nil {
			entries[i].Inactive = err.Error()
		}
	}
	return entries, nil
}

func (d *daemon) exportDirectory(w http.ResponseWriter, r *http.Request) {
	clients, _, err := d.enrolled(r.Context())
	if err != nil {
		refuse(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "text/csv")
	if bulk.WriteClients(w, clients) == nil { // it fails only if the caller has gone
		d.Log.Info("exported the directory", zap.Int("clients", len(clients)))
	}
}

func (d *daemon) enroll(r *http.Request) (enrolled api.Enrolled, err error) {
	request, err := readJSON[api.Enrollment](r, `{"id": "branch-7", "prefixes": ["203.0.113.16/28"]}`)
	if err != nil {
		return enrolled, err
	}
	if err := d.stored.changing.take(r.Context()); err != nil {
		return enrolled, err
	}
	defer d.stored.changing.release()
	c, err := d.serverConfig(r.Context())
	if err != nil {
		return enrolled, err
	}
	client, err := bulk.NewClient(c, request.ID, rand.Text(), request.Prefixes)
	if err != nil {
		return enrolled, badChange(fmt.Errorf("%.80q: %w", request.ID, err))
	}
	if _, taken := d.stored.directory.Get(client.ID); taken {
		return enrolled, badChange(fmt.Errorf("%s is enrolled already; choose another ID, or first remove it with `cairn client revoke %[1]s`", client.ID))
	}
	plan, overlap := d.stored.directory.Plan([]state.Client{client}, false)
	if overlap != nil {
		return enrolled, badChange(fmt.Errorf("%s; choose a free prefix, or revoke that Client", describeOverlap(overlap)))
	}
	if err := cmp.Or(d.checkRoom(plan), r.Context().Err()); err != nil {
		return enrolled, err
	}
	if err := d.storeClients(plan); err != nil {
		return enrolled, err
	}
	d.Log.Info("enrolled a Client", zap.String("client", client.ID), zap.Stringers("prefixes", client.Prefixes()))
	return api.Enrolled{
		ID: client.ID, Secret: client.Secret, Prefixes: client.Prefixes(),
		Servers: c.Overlay.Locators, Encapsulation: string(c.Overlay.Encapsulation), Redirect: string(c.Overlay.Redirect),
	}, nil
}

func (d *daemon) revoke(r *http.Request) (change api.Change, err error) {
	query, err := readQuery(r, "id")
	if err != nil {
		return change, err
	}
	if err := d.stored.changing.take(r.Context()); err != nil {
		return change, err
	}
	defer d.stored.changing.release()
	id := query.Get("id")
	if _, ok := d.stored.directory.Get(id); !ok {
		_, err := d.serverConfig(r.Context())
		return change, cmp.Or(err, badChange(fmt.Errorf("no Client %.80q is enrolled here; `cairn client list` shows those that are", id)))
	}
	plan := directory.Plan{Revoked: []string{id}}
	if err = d.storeClients(plan); err == nil {
		d.Log.Info("revoked a Client", zap.String("client", id))
	}
	return countPlan(plan), err
}

// loadDirectory, like loadFile, reads while other changes go on.
func (d *daemon) loadDirectory(r *http.Request, body io.Reader) (loaded api.DirectoryLoaded, err error) {
	ctx := r.Context()
	query, badQuery := readQuery(r, "name", "replace", "dry_run")
	replace, badReplace := switchOf(query, "replace")
	dryRun, badDryRun := switchOf(query, "dry_run")
	before, err := d.serverConfig(ctx)
	if err := cmp.Or(badQuery, badReplace, badDryRun, err); err != nil {
		return loaded, err
	}
	if err := d.stored.loading.take(ctx); err != nil {
		return loaded, err
	}
	defer d.stored.loading.release()
	file, err := bulk.ReadClients(before, cmp.Or(query.Get("name"), "input"), body)
	if err != nil {
		return loaded, badChange(err)
	}

	if err := d.stored.changing.take(ctx); err != nil {
		return loaded, err
	}
	defer d.stored.changing.release()
	plan, err := d.planLoad(r, file, replace)
	loaded = api.DirectoryLoaded{Change: countPlan(plan), DryRun: dryRun, Kept: plan.Kept, Repeats: file.Repeats, IgnoredColumns: file.Ignored}
	if err != nil || dryRun || ctx.Err() != nil {
		return loaded, cmp.Or(err, ctx.Err())
	}
	if err = d.storeClients(plan); err == nil {
		d.Log.Info("loaded Clients", zap.String("file", file.Name), zap.Int("added", loaded.Added), zap.Int("replaced", loaded.Replaced), zap.Int("revoked", loaded.Deleted))
	}
	return loaded, err
}

func (d *daemon) planLoad(r *http.Request, file *bulk.ClientFile, replace bool) (plan directory.Plan, err error) {
	now, err := d.serverConfig(r.Context()) // a reload may have passed while the file was read
	if err != nil {
		return plan, err
	}
	for i, client := range file.Clients {
		if err := now.CheckClientPrefixes(client.Prefixes()); err != nil {
			return plan, badChange(file.At(file.Lines[i], err))
		}
	}
	plan, overlap := d.stored.directory.Plan(file.Clients, replace)
	if overlap == nil {
		return plan, d.checkRoom(plan)
	}
	cure := ", which is enrolled here and not in the file; revoke it, or load with --replace"
	if overlap.Given {
		cure = ", earlier in the file; give each Client its own prefix"
	}
	return plan, badChange(file.At(file.Lines[overlap.Index], fmt.Errorf("%s%s", describeOverlap(overlap), cure)))
}

func (d *daemon) checkRoom(plan directory.Plan) error {
	if len(plan.Put)+plan.Unchanged+plan.Kept > bulk.MaxClients {
		return limit.Refuse(limit.Entries, "a directory holds at most %d Clients; revoke some, or share them among Servers", bulk.MaxClients)
	}
	return nil
}

func describeOverlap(o *directory.Overlap) string {
	return fmt.Sprintf("%s overlaps %s of the Client %s", o.Prefix, o.Theirs, o.Owner)
}
