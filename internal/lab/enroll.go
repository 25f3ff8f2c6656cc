package lab

import (
	"fmt"

	"github.com/pelletier/go-toml/v2"
)

// Enroll runs `cairn client enroll`, and returns the credentials in the
// configuration that it prints.
func (c *Cairn) Enroll(name string, prefixes ...string) (id, secret string, err error) {
	out, err := c.CLI(append([]string{"client", "enroll", name}, prefixes...)...)
	if err != nil {
		return "", "", err
	}
	var printed struct {
		Overlay struct {
			ID     string `toml:"client_id"`
			Secret string `toml:"secret"`
		}
	}
	if err := toml.Unmarshal([]byte(out), &printed); err != nil {
		return "", "", fmt.Errorf("read the configuration printed for %s: %w", name, err)
	}
	return printed.Overlay.ID, printed.Overlay.Secret, nil
}
