// Package visible keeps users' text from acting on whatever shows it. It spells
// out, as Go would, all that has no shape of its own: control and format
// characters, such as those that reorder text, and bytes that are not UTF-8.
package visible

import (
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Text returns text as one line that shows as it is.
func Text(text string) string { return spell(text, "") }

// spell leaves the characters in kept alone.
func spell(text, kept string) string {
	var shown strings.Builder
	done := 0
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRuneInString(text[at:])
		if r == utf8.RuneError && size == 1 || !unicode.IsGraphic(r) && !strings.ContainsRune(kept, r) {
			shown.WriteString(text[done:at])
			shown.WriteString(strings.Trim(strconv.Quote(text[at:at+size]), `"`))
			done = at + size
		}
		at += size
	}
	if done == 0 {
		return text
	}
	return shown.String() + text[done:]
}

type writer struct{ raw io.Writer }

// NewWriter returns a writer that spells out all but newlines and tabs. It cannot
// tell whose those are, so names still go through Text. A write must not end
// within a character.
func NewWriter(w io.Writer) io.Writer { return writer{w} }

func (w writer) Write(p []byte) (int, error) {
	if _, err := io.WriteString(w.raw, spell(string(p), "\n\t")); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Raw undoes NewWriter, for file data and for what does its own escaping.
func Raw(w io.Writer) io.Writer {
	if wrapped, ok := w.(writer); ok {
		return wrapped.raw
	}
	return w
}

// Error returns an error's text, with a line for each error that was joined.
func Error(err error) string {
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return Text(err.Error())
	}
	var lines, raw []string
	for _, each := range joined.Unwrap() {
		lines, raw = append(lines, Error(each)), append(raw, each.Error())
	}
	if strings.Join(raw, "\n") != err.Error() { // it has words of its own
		return Text(err.Error())
	}
	return strings.Join(lines, "\n")
}
