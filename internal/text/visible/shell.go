package visible

import (
	"fmt"
	"strings"
	"unicode"
)

// ShellWord returns what shows as it is and, pasted into a POSIX shell, is word.
func ShellWord(word string) string {
	if word != "" && !strings.ContainsFunc(word, func(r rune) bool { return !isPlain(r) }) {
		return word
	}
	if Text(word) == word {
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	// Older shells lack $'...', so it is left for the last newlines, which $(...) would drop.
	head := strings.TrimRight(word, "\n")
	var quoted strings.Builder
	quoted.WriteString(`"$(printf %b '`)
	for _, b := range []byte(head) {
		if b < unicode.MaxASCII && isPlain(rune(b)) {
			quoted.WriteByte(b)
		} else {
			fmt.Fprintf(&quoted, `\0%03o`, b)
		}
	}
	return quoted.String() + `')"` + strings.Repeat(`$'\n'`, len(word)-len(head))
}

func isPlain(r rune) bool {
	return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("/._-:@", r)
}
