package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestEveryWayOfSavingReadsAlike(t *testing.T) {
	const clean = "name = 'Zoë 🌾'\nspace = '1GB'\n"
	for _, newline := range []string{"\n", "\r\n", "\r"} {
		text := strings.ReplaceAll(clean, "\n", newline)
		forms := []string{text, "\ufeff" + text, text + "\x1a", strings.Replace(text, "space", "\ufeffspace", 1)}
		for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
			for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
				form, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
				forms = append(forms, form)
			}
		}
		for _, form := range forms {
			if got, err := Decode([]byte(form)); err != nil || got != clean {
				t.Errorf("%q: got %q, %v", form, got, err)
			}
		}
	}
}

func TestWhatCannotBeReadIsNamed(t *testing.T) {
	for data, want := range map[string]string{
		"a\r\nZo\xeb\r\n": "line 2 is not valid UTF-8", "some text\nand a \x00": "line 2 has a NUL", "\xff\xfea\x00b": "cut short",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32", "\xff\xfea\x00\x00\xd8": "line 1 is not valid",
	} {
		if _, err := Decode([]byte(data)); !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func TestReadKeepsItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if _, err := Read(path, 3); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("a\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 3); got != "a\n" || err != nil {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	if _, err := Read(path, 2); !fault.Is(err, fault.Limit) {
		t.Errorf("over the limit: %v", err)
	}
}
