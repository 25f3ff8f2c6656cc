package config

import (
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"cairn/internal/textfile"
)

// A lineIndex finds where a key, such as route[2].via[0], was written.
type lineIndex struct {
	text    []byte
	offsets map[string]uint32
	repeats map[string]int // how many times each [[section]] has appeared
}

// indexLines indexes text, which must be valid TOML.
func indexLines(text []byte) *lineIndex {
	x := &lineIndex{text: text, offsets: map[string]uint32{}, repeats: map[string]int{}}
	var p unstable.Parser
	p.Reset(text)
	section := ""
	for p.NextExpression() {
		if e := p.Expression(); e.Kind == unstable.KeyValue {
			x.addValue(x.addKey(section, e), e.Value())
		} else {
			section = x.addKey("", e)
		}
	}
	return x
}

// addKey records each part of a dotted key, and returns the whole.
func (x *lineIndex) addKey(key string, e *unstable.Node) string {
	for parts := e.Key(); parts.Next(); {
		part := parts.Node()
		key = join(key, string(part.Data))
		x.record(key, part)
		if e.Kind == unstable.ArrayTable && parts.IsLast() {
			x.repeats[key]++
		}
		if n := x.repeats[key]; n > 0 {
			key = at(key, n-1)
			x.record(key, part)
		}
	}
	return key
}

func (x *lineIndex) addValue(key string, value *unstable.Node) {
	x.record(key, value)
	for i, children := 0, value.Children(); children.Next(); i++ {
		if child := children.Node(); value.Kind == unstable.InlineTable {
			x.addValue(x.addKey(key, child), child.Value())
		} else {
			x.addValue(at(key, i), child)
		}
	}
}

func (x *lineIndex) record(key string, n *unstable.Node) {
	if _, ok := x.offsets[key]; !ok && n.Raw.Length > 0 {
		x.offsets[key] = n.Raw.Offset
	}
}

// of returns the line of key or, if it is not in the file, of its section.
func (x *lineIndex) of(key string) int {
	for ; key != ""; key = key[:max(0, strings.LastIndexAny(key, ".["))] {
		if offset, ok := x.offsets[key]; ok {
			return 1 + strings.Count(string(x.text[:offset]), "\n")
		}
	}
	return 1
}

// explainSyntax turns an error of the TOML parser into a line number and advice.
func explainSyntax(text []byte, err error) (line int, cause string) {
	line = 1
	var decodeErr *toml.DecodeError
	if errors.As(err, &decodeErr) {
		line, _ = decodeErr.Position()
	}
	lines := strings.Split(string(text), "\n")
	source := strings.TrimSpace(lines[min(line, len(lines))-1])
	message := strings.TrimPrefix(err.Error(), "toml: ")

	cure := `write key = value, with text in "double quotes" and lists in [brackets]`
	switch {
	case strings.Contains(message, "already"):
		cure = "keep only one of them"
	case strings.ContainsAny(source, "“”‘’"):
		message, cure = "not valid TOML", `replace the curly quotes with straight ones (")`
	case strings.ContainsRune(source, '\u00a0'):
		message, cure = "not valid TOML", "replace the no-break space with a plain one"
	}
	switch {
	case safeToShow(source):
		return line, textfile.Printable(source+": "+message) + "; " + cure
	case strings.Contains(message, "already"):
		return line, textfile.Printable(message) + "; " + cure
	default:
		return line, "not valid TOML; " + cure
	}
}

// safeToShow reports whether a broken line is short and surely holds no secret:
// it is a section header, or sets one known key that is not a secret.
func safeToShow(source string) bool {
	name, value, assigns := strings.Cut(source, "=")
	if len(source) > 200 || strings.Contains(value, "=") {
		return false
	}
	if !assigns {
		return strings.HasPrefix(source, "[")
	}
	return slices.ContainsFunc(knownKeys(), func(k knownKey) bool {
		return k.name == strings.TrimSpace(name) && k.typ != reflect.TypeFor[Secret]()
	})
}
