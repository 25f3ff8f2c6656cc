package api

import (
	"context"
	"net/http"
)

// Reload is what a reload applied.
type Reload struct {
	File    string         `json:"file"`
	Changes []ConfigChange `json:"changes"`
}

// ConfigChange is a section that was added or removed, or a key that changed.
type ConfigChange struct {
	Key    string `json:"key"`
	Entry  string `json:"entry,omitempty"` // which repeat of a section
	Action string `json:"action"`
	From   string `json:"from,omitempty"`
	To     string `json:"to,omitempty"`
}

// Health is the body of a successful health check.
type Health struct {
	Status string `json:"status"`
}

// Reload makes the daemon read its configuration file again, and returns once
// the workers use it.
func (c *Client) Reload(ctx context.Context) (Reload, error) {
	return call[Reload](ctx, c, http.MethodPost, "/v1/reload", nil)
}
