package config

import (
	"errors"
	"time"
)

// Duration is a time.Duration written as text, such as "90s".
type Duration time.Duration

func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if err != nil {
		return errors.New(`not a duration; write a number and a unit, such as "90s" or "2m"`)
	}
	*d = Duration(parsed)
	return nil
}

// Secret is text that fmt, JSON and logs show only as a placeholder. Convert
// it to a string to use it, or to hand it to another process.
type Secret string

const redacted = "(hidden)"

func (Secret) String() string { return redacted }

// GoString implements fmt.GoStringer.
func (Secret) GoString() string { return redacted }

// MarshalText implements encoding.TextMarshaler.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }
