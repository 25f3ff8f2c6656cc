package labtest

import (
	"os"
	"strings"

	"cairn/internal/lab"
)

// A BIRD is a real BIRD 2 daemon in a host.
type BIRD struct {
	*lab.Process
	host *Host
}

// BIRD starts BIRD and waits for its control socket. The lab supplies logging
// and the device protocol; config has the rest, router id included.
func (h *Host) BIRD(config string) *BIRD {
	h.t.Helper()
	Need(h.t, "bird", "birdc")
	b := &BIRD{host: h}
	b.write(config)
	var err error
	b.Process, err = h.Start("bird", h.Command("bird", "-f", "-c", h.File("bird.conf"), "-s", h.File("bird.sock")))
	check(h.t, err)
	check(h.t, b.AwaitSocket(h.File("bird.sock")))
	h.logOnFailure("BIRD", b.Process)
	b.Birdc("show status") // BIRD listens before it has read its config, but answers only after
	return b
}

func (b *BIRD) write(config string) {
	b.host.t.Helper()
	const preamble = "log stderr all;\nprotocol device {}\n"
	check(b.host.t, os.WriteFile(b.host.File("bird.conf"), []byte(preamble+config), 0o600))
}

// Birdc runs one command, such as "show route count", and returns the answer.
func (b *BIRD) Birdc(command ...string) string {
	b.host.t.Helper()
	return b.host.Run("birdc", append([]string{"-s", b.host.File("bird.sock")}, command...)...)
}

// Reconfigure replaces the running configuration.
func (b *BIRD) Reconfigure(config string) {
	b.host.t.Helper()
	b.write(config)
	if answer := b.Birdc("configure"); !strings.Contains(answer, "Reconfigur") {
		b.host.t.Fatalf("BIRD refused its new configuration:\n%s", answer)
	}
}

// Established reports whether the named BGP protocol's session is up.
func (b *BIRD) Established(protocol string) bool {
	b.host.t.Helper()
	return strings.Contains(b.Birdc("show", "protocols", protocol), "Established")
}
