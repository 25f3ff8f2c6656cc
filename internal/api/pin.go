package api

import "context"

// Pin is the public key that announcements of an APT prefix must have.
type Pin struct {
	Prefix string `json:"prefix"`
	Key    string `json:"key"` // in base64
}

// Pinned is what came of setting a Pin.
type Pinned struct {
	Pin
	Previous string `json:"previous,omitempty"`
	Mapped   bool   `json:"mapped"` // a mapping with the key is now in use
}

// Repin sets or replaces a pin, and returns once it is on the disk.
func (c *Client) Repin(ctx context.Context, pin Pin) (Pinned, error) {
	return post[Pinned](ctx, c, "/v1/apt/pins", pin)
}
