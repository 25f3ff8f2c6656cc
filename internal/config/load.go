package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
	"time"

	"github.com/pelletier/go-toml/v2"

	"cairn/internal/textfile"
)

// maxFileSize stops a wrong path, such as a disk image, from filling memory.
const maxFileSize = 64 << 20

// Load reads the configuration file at path.
func Load(path string) (*Config, error) {
	data, err := readFile(path)
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err // the message names the path once
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w; give the path of a readable configuration file", textfile.Printable(path), err)
	}
	return Parse(path, data)
}

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("larger than %d MiB", maxFileSize>>20)
	}
	return data, err
}

// Parse reads a configuration from data. An error is one line that starts
// with name and the line number, and says what to change.
func Parse(name string, data []byte) (*Config, error) {
	name = textfile.Printable(name)
	text, err := io.ReadAll(textfile.NewReader(bytes.NewReader(data)))
	var notText *textfile.Error
	if errors.As(err, &notText) {
		return nil, fmt.Errorf("%s:%d: %s", name, notText.Line, notText.Cause)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}

	var tree map[string]any
	if err := toml.Unmarshal(text, &tree); err != nil {
		line, cause := explainSyntax(text, err)
		return nil, fmt.Errorf("%s:%d: %s", name, line, cause)
	}
	c := new(Config)
	f := bind(reflect.ValueOf(c).Elem(), tree, "")
	if f == nil {
		f = first(c.fitRole(tree), c.fitAPTRole(tree))
	}
	if f == nil {
		f = c.validate()
	}
	if f != nil {
		return nil, fmt.Errorf("%s:%d: %w", name, indexLines(text).of(f.key), f)
	}
	return c, nil
}

// A defaulter is a section that sets its defaults before its keys are read, so
// that a zero written in the file is judged and not mistaken for absence.
type defaulter interface{ setDefaults() }

const (
	bgpPort           = 179
	defaultPreference = 128
)

func (c *Config) setDefaults() {
	c.StateDir = DefaultStateDir
	c.API.Socket = DefaultSocket
	c.Log = Log{Level: "info", Format: FormatConsole}
	c.Dataplane = Dataplane{Mode: ModeAuto, Idle: IdleSleep, RingSize: 2048, ICMPRate: 1000}
}

func (r *Route) setDefaults() { r.Type = RouteUnicast }

func (b *BGP) setDefaults() {
	b.Port = bgpPort
	b.RestartTime = Duration(120 * time.Second)
}

func (n *Neighbor) setDefaults() {
	n.Kind = KindTransit
	n.Port = bgpPort
	n.HoldTime = Duration(90 * time.Second)
	n.MaxPrefixes = defaultMaxPrefixes
}

func (o *Overlay) setDefaults() {
	o.Encapsulation = EncapsulationUDP
	o.Redirect = RedirectClient
	o.Lease = Duration(5 * time.Minute)
	o.MaxServers = 1
	o.Keepalive = Duration(10 * time.Second)
}

func (l *Link) setDefaults() { l.Preference = defaultPreference }
