package visible

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

func TestWhatHasNoShapeIsSpelledOut(t *testing.T) {
	for text, want := range map[string]string{
		"é 数据 \"a\\b\" \ufffd":         "é 数据 \"a\\b\" \ufffd",
		"a\x1b[2J\r\n\tb\x7f":          `a\x1b[2J\r\n\tb\x7f`,
		"\u009b\u202e\u2066\u2028\x9b": `\u009b\u202e\u2066\u2028\x9b`,
	} {
		if got := Text(text); got != want {
			t.Errorf("Text(%q) = %s", text, got)
		}
	}
	var out strings.Builder
	w := NewWriter(&out)
	fmt.Fprint(w, "a\x1b\tb\n")
	fmt.Fprint(Raw(w), "\x1b")
	if want := "a\\x1b\tb\n\x1b"; out.String() != want {
		t.Errorf("wrote %q, want %q", out.String(), want)
	}
}

func TestOnlyJoinedErrorsTakeSeveralLines(t *testing.T) {
	a, b := errors.New("a\nforged"), errors.New("b")
	if got := Error(errors.Join(a, b)); got != "a\\nforged\nb" {
		t.Errorf("got %q", got)
	}
	if got := Error(fmt.Errorf("%w, then %w", a, b)); got != `a\nforged, then b` {
		t.Errorf("got %q", got)
	}
}

func TestAShellReadsTheWordBack(t *testing.T) {
	words := []string{"", "plain", "it's $HOME `id` !x *", "-n\x1b[0m7\\c%s'\"$(id)", "a\nb\u202e\xff"}
	for shell, words := range map[string][]string{"sh": words, "bash": append(words, "last\n\n")} {
		if _, err := exec.LookPath(shell); err != nil {
			t.Skip(err)
		}
		for _, word := range words {
			quoted := ShellWord(word)
			got, err := exec.CommandContext(t.Context(), shell, "-c", "printf %s. "+quoted).Output()
			if err != nil || string(got) != word+"." || Text(quoted) != quoted {
				t.Errorf("%s read %q as %q, want %q: %v", shell, quoted, got, word, err)
			}
		}
	}
}
