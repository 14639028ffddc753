//go:build unix

package tape

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const putAndGet = `put = ["bin/hsm", "{file}", "lib:/{name}"]` + "\n" + `get = ["hsm", "{name}", "--to={file}"]` + "\n"

func load(t *testing.T, folder, text string) (settings, error) {
	path := filepath.Join(folder, "tape.TOML")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return loadSettings(path)
}

func TestSettingsAsAnEditorSavesThem(t *testing.T) {
	folder := t.TempDir()
	text := "\ufeff" + putAndGet + "Remove = ['/bin/hsm', '{name}']\n\ntimeout = '1d'\nstaging_space = '1 GiB'\nparallel = 4\nmissing-status = 2\n"
	got := must(load(t, folder, strings.ReplaceAll(text, "\n", "\r\n")))
	want := settings{
		put:     command{"put", folder + "/bin/hsm", []string{"{file}", "lib:/{name}"}},
		get:     command{"get", "hsm", []string{"{name}", "--to={file}"}},
		remove:  command{"remove", "/bin/hsm", []string{"{name}"}},
		timeout: 24 * time.Hour, parallel: 4, space: core.GiB, hold: time.Minute, missing: 2,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestTheExampleShowsTheTrueDefaults(t *testing.T) {
	folder, text := t.TempDir(), string(must(os.ReadFile(example("tape.toml"))))
	shown := strings.NewReplacer("\n# ", "\n# ", "\n#", "\n").Replace(strings.ReplaceAll(text, "\n#\n", "\n"))
	if got, want := must(load(t, folder, shown)), must(load(t, folder, text)); shown == text || !reflect.DeepEqual(got, want) {
		t.Errorf("it shows %+v, but the defaults are %+v", got, want)
	}
}

func TestBadSettingsNameTheirCause(t *testing.T) {
	for line, want := range map[string]string{
		``:                           "must give put, get and remove",
		`remove = "hsm rm {name}"`:   "list of quoted words",
		`remove = ["hsm", 1]`:        "list of quoted words",
		`remove = ["hsm rm {name}"]`: "lack {name}",
		`remove = ["hsm", "{nmae}"]`: "{nmae} means nothing",
		`remove = [“hsm”]`:           "TOML:3",
		`timeuot = "1h"`:             "no such setting",
		`timeout = "soon"`:           "timeout",
		`staging-space = "0"`:        "more than zero",
		`parallel = 0`:               "from 1 to 64",
		`missing-status = 0`:         "from 1 to 255",
		"format = 2\nextra = 1":      "upgrade",
	} {
		if _, err := load(t, t.TempDir(), putAndGet+line); !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", line, err, want)
		}
	}
}
