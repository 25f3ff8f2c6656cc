package config

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"

	"cairn/internal/textfile"
)

// A fault is what is wrong with one key.
type fault struct {
	key    string // with indexes, as in route[0].via[1]
	value  any    // nil if there is none to show
	reason string // the cause, then the cure
}

func faultf(key string, value any, format string, args ...any) *fault {
	return &fault{key: key, value: value, reason: fmt.Sprintf(format, args...)}
}

var indexPattern = regexp.MustCompile(`\[\d+\]`)

// plain returns a key as the manual names it, with no indexes.
func plain(key string) string { return indexPattern.ReplaceAllString(key, "") }

func (f *fault) Error() string {
	subject := plain(f.key)
	switch v := f.value.(type) {
	case nil, Secret, []any, map[string]any:
	case bool, int, int64, uint8, uint16, uint32:
		subject += fmt.Sprintf(" = %v", v)
	case float64:
		subject += fmt.Sprintf(" = %#g", v)
	default:
		subject += " = " + strconv.Quote(fmt.Sprint(v))
	}
	return textfile.Printable(subject) + ": " + f.reason
}

// under moves a fault, if there is one, into a section.
func (f *fault) under(section string) *fault {
	if f != nil {
		f.key = join(section, f.key)
	}
	return f
}

// orNil keeps a nil fault from becoming an error that is not nil.
func (f *fault) orNil() error {
	if f == nil {
		return nil
	}
	return f
}

// first returns the first fault that is not nil.
func first(faults ...*fault) *fault { return cmp.Or(faults...) }

func join(section, key string) string {
	if section == "" {
		return key
	}
	return section + "." + key
}

func at(key string, i int) string { return key + "[" + strconv.Itoa(i) + "]" }
