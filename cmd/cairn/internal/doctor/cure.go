package doctor

import (
	"fmt"
	"regexp"
	"strings"
)

// command spells a privileged command.
func (e *Exam) command(words ...string) string {
	for i, word := range words {
		words[i] = quote(word)
	}
	return e.sudo + strings.Join(words, " ")
}

// write spells the command that writes a value to a file of the kernel's.
func (e *Exam) write(value, path string) string {
	return "echo " + quote(value) + " | " + e.command("tee", e.root+path)
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// quote makes text one word for a shell, in printable ASCII. An interface's
// name can hold almost any byte but white space.
func quote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
	}
	var octal strings.Builder
	for _, b := range []byte(text) {
		fmt.Fprintf(&octal, `\%03o`, b)
	}
	return `"$(printf '` + octal.String() + `')"`
}
