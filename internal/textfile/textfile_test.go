package textfile

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestFormsOfOneText(t *testing.T) {
	const want = "a\n\né😀\n"
	for name, input := range map[string]string{
		"plain":              want,
		"marked":             "\xef\xbb\xbf" + want,
		"two marked, joined": "\xef\xbb\xbfa\r\n\r\n\xef\xbb\xbfé😀\r\n",
		"CR":                 "a\r\ré😀\r",
		"UTF-16LE":           "\xff\xfea\x00\r\x00\n\x00\n\x00\xe9\x00\x3d\xd8\x00\xde\n\x00",
		"UTF-16BE":           "\xfe\xff\x00a\x00\n\x00\n\x00\xe9\xd8\x3d\xde\x00\x00\n",
		"unmarked UTF-16LE":  "a\x00\n\x00\n\x00\xe9\x00\x3d\xd8\x00\xde\n\x00",
		"unmarked UTF-16BE":  "\x00a\x00\n\x00\n\x00\xe9\xd8\x3d\xde\x00\x00\n",
	} {
		if err := iotest.TestReader(NewReader(iotest.OneByteReader(strings.NewReader(input))), []byte(want)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestWhatIsNotText(t *testing.T) {
	for input, line := range map[string]int{
		"a\r\ncaf\xe9\n":                2, // Latin-1
		"abc\n\n\x00":                   3,
		"\xff\xfe\x00\x00a\x00\x00\x00": 1, // UTF-32
		"\xff\xfea\x00\n\x00b":          2,
		"\xff\xfe\x3d\xd8":              1,
		"\xff\xfe\x3d\xd8a\x00":         1,
	} {
		_, err := io.ReadAll(NewReader(strings.NewReader(input)))
		if e := new(Error); !errors.As(err, &e) || e.Line != line {
			t.Errorf("%q gave %v, want an error on line %d", input, err, line)
		}
	}
}

func TestReadErrorIsNotTheEnd(t *testing.T) {
	for _, before := range []string{"", "a", "abc", "\xff\xfea", "\xff\xfe\x3d\xd8"} {
		_, err := io.ReadAll(NewReader(io.MultiReader(strings.NewReader(before), iotest.ErrReader(io.ErrClosedPipe))))
		if !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("after %q the error is %v", before, err)
		}
	}
}
