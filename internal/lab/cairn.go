package lab

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// A Cairn is the real daemon, running in a host.
type Cairn struct {
	*Process
	Socket string
	binary string
}

// The types below read the CLI's JSON as a user's script would. They are not
// the daemon's own, so that renaming a field there breaks a test.

// Summary is the answer to `cairn show summary`.
type Summary struct {
	Routes     struct{ IPv4, IPv6 int }
	Mappings   struct{ Overlay, ILA int }
	BGP        struct{ Neighbors, Established int }
	Interfaces []struct {
		Name, Mode string
		Received   uint64 `json:"rx_packets"`
		Sent       uint64 `json:"tx_packets"`
	}
	Packets    struct{ Received, Generated, Transmitted, Consumed, Dropped, Held uint64 }
	Transforms struct {
		Encapsulated, Decapsulated uint64
		Translated                 uint64 `json:"ila_translated"`
		Restored                   uint64 `json:"ila_restored"`
		EAFMarked                  uint64 `json:"eaf_marked"`
		EAFRestored                uint64 `json:"eaf_restored"`
	}
}

// Balanced reports whether every packet is accounted for, as it must be
// whenever the workers are idle.
func (s Summary) Balanced() bool {
	p := s.Packets
	return p.Received+p.Generated == p.Transmitted+p.Consumed+p.Dropped+p.Held
}

// A Decision is the answer to `cairn lookup` for one address.
type Decision struct {
	Address, Prefix, Action string
	Via                     []string
	Paths                   []struct {
		UDPPort int `json:"udp_port"`
	}
}

// CairnConfig writes the host's configuration file and returns its path. The lab
// supplies state_dir and api.socket, so config sets other keys of that table in
// the dotted form too.
func (h *Host) CairnConfig(config string) (string, error) {
	path := h.File("toml")
	preamble := fmt.Sprintf("state_dir = %q\napi.socket = %q\n", h.File("state"), h.File("sock"))
	return path, os.WriteFile(path, []byte(preamble+config), 0o600)
}

// StartCairn runs the daemon in the host, and returns once it forwards.
func (h *Host) StartCairn(binary, config string) (*Cairn, error) {
	path, err := h.CairnConfig(config)
	if err != nil {
		return nil, err
	}
	p, err := h.Start("cairn", h.Command(binary, "run", "-c", path))
	if err != nil {
		return nil, err
	}
	c := &Cairn{Process: p, Socket: h.File("sock"), binary: binary}
	if err := c.AwaitSocket(c.Socket); err != nil {
		return nil, err
	}
	// The socket may listen a little before it answers.
	if _, err := c.Summary(); err != nil {
		return nil, fmt.Errorf("%w; the daemon printed:\n%s", err, c.Log())
	}
	return c, nil
}

// CLI runs a command against the daemon and returns its standard output.
func (c *Cairn) CLI(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(c.binary, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "CAIRN_SOCKET="+c.Socket), &stderr
	out, err := cmd.Output()
	if err != nil {
		return string(out), fmt.Errorf("ask %s: %w: %s", c.name, err, strings.TrimSpace(stderr.String()))
	}
	return string(out), nil
}

func ask[T any](c *Cairn, args ...string) (answer T, err error) {
	out, err := c.CLI(append(args, "--json")...)
	if err == nil {
		err = json.Unmarshal([]byte(out), &answer)
	}
	return answer, err
}

// Summary runs `cairn show summary`.
func (c *Cairn) Summary() (Summary, error) { return ask[Summary](c, "show", "summary") }

// Lookup runs `cairn lookup`, and returns one decision for each address.
func (c *Cairn) Lookup(addrs ...string) ([]Decision, error) {
	decisions, err := ask[[]Decision](c, append([]string{"lookup"}, addrs...)...)
	if err == nil && len(decisions) != len(addrs) {
		return nil, fmt.Errorf("%s gave %d answers for %d addresses", c.name, len(decisions), len(addrs))
	}
	return decisions, err
}

// Drops runs `cairn show drops`, and returns the counts that are not zero by reason.
func (c *Cairn) Drops() (map[string]uint64, error) {
	rows, err := ask[[]struct {
		Reason  string
		Packets uint64
	}](c, "show", "drops")
	drops := map[string]uint64{}
	for _, row := range rows {
		if row.Packets != 0 {
			drops[row.Reason] = row.Packets
		}
	}
	return drops, err
}
