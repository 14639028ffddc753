package tape

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const (
	settingsFormat = 1
	maxSettings    = 64 * core.KiB
	maxParallel    = 64
	// defaultMissing is EX_NOINPUT. Shells and most tools fail with 1 or 2,
	// and an outage must never be taken for an absent object.
	defaultMissing = 66
)

// The placeholders in a command's arguments.
const (
	fileMark   = "{file}"
	nameMark   = "{name}"
	prefixMark = "{prefix}"
)

type settings struct {
	put, get, remove  command
	stage, list, size command // optional

	timeout  time.Duration
	parallel int
	space    core.Bytes
	hold     time.Duration
	missing  int
}

func loadSettings(path string) (settings, error) {
	s := settings{timeout: 6 * time.Hour, parallel: 1, space: 20 * core.GiB, hold: time.Minute, missing: defaultMissing}
	if !strings.EqualFold(filepath.Ext(path), ".toml") {
		s.put = command{"put", path, []string{"put", fileMark, nameMark}}
		s.get = command{"get", path, []string{"get", nameMark, fileMark}}
		s.remove = command{"remove", path, []string{"remove", nameMark}}
		return s, nil
	}
	text, err := textfile.Read(path, maxSettings)
	if err != nil {
		return s, err
	}
	var values map[string]any
	if err := toml.Unmarshal([]byte(text), &values); err != nil {
		if at, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := at.Position()
			path = fmt.Sprint(path, ":", line)
		}
		return s, fault.New(fault.Invalid, `%s: not valid TOML (%v); write, with straight quotes, get = ["program", "{name}", "{file}"]`, path, err)
	}
	if format, _ := values["format"].(int64); format > settingsFormat {
		return s, fault.New(fault.Invalid, "%s has format %d, and this Gleaner knows only up to %d; upgrade it", path, format, settingsFormat)
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if err := s.set(strings.ReplaceAll(strings.ToLower(key), "_", "-"), values[key], filepath.Dir(path)); err != nil {
			return s, fault.New(fault.Invalid, "%s: %.40q: %v", path, key, err)
		}
	}
	if !s.put.given() || !s.get.given() || !s.remove.given() {
		return s, fault.New(fault.Invalid, `%s must give put, get and remove, as in get = ["program", "{name}", "{file}"]`, path)
	}
	return s, nil
}

func (s *settings) set(key string, value any, folder string) (err error) {
	switch key {
	case "format":
		_, err = number(value, 1, settingsFormat)
	case "put":
		s.put, err = parseCommand(key, value, folder, fileMark, nameMark)
	case "get":
		s.get, err = parseCommand(key, value, folder, fileMark, nameMark)
	case "remove":
		s.remove, err = parseCommand(key, value, folder, nameMark)
	case "stage":
		s.stage, err = parseCommand(key, value, folder, fileMark)
	case "list":
		s.list, err = parseCommand(key, value, folder, prefixMark)
	case "size":
		s.size, err = parseCommand(key, value, folder, nameMark)
	case "timeout":
		s.timeout, err = positive(units.ParseDuration(fmt.Sprint(value)))
	case "staging-hold":
		s.hold, err = positive(units.ParseDuration(fmt.Sprint(value)))
	case "staging-space":
		s.space, err = positive(units.ParseBytes(fmt.Sprint(value)))
	case "parallel":
		s.parallel, err = number(value, 1, maxParallel)
	case "missing-status":
		s.missing, err = number(value, 1, 255)
	default:
		err = errors.New("no such setting; use put, get, remove, stage, list, size, timeout, parallel, staging-space, staging-hold or missing-status")
	}
	return err
}

func number(value any, least, most int64) (int, error) {
	n, ok := value.(int64)
	if !ok || n < least || n > most {
		return 0, fmt.Errorf("give a whole number from %d to %d, without quotes", least, most)
	}
	return int(n), nil
}

func positive[T ~int64](value T, err error) (T, error) {
	if err == nil && value <= 0 {
		err = errors.New("give more than zero")
	}
	return value, err
}

var placeholder = regexp.MustCompile(`\$?\{[A-Za-z]+\}`)

// parseCommand wants each of marks among the arguments, and no other: a
// mistyped one would send every object to one name.
func parseCommand(verb string, value any, folder string, marks ...string) (command, error) {
	list, _ := value.([]any)
	var words []string
	for _, element := range list {
		if word, ok := element.(string); ok {
			words = append(words, word)
		}
	}
	if len(words) == 0 || len(words) != len(list) || words[0] == "" {
		return command{}, fmt.Errorf(`give a list of quoted words, as in ["program", "%s"]; no shell splits them`, strings.Join(marks, `", "`))
	}
	c := command{verb, words[0], words[1:]}
	all := strings.Join(c.args, " ")
	for _, found := range placeholder.FindAllString(all, -1) {
		if found[0] != '$' && !slices.Contains(marks, found) {
			return command{}, fmt.Errorf("%.40s means nothing here; use %s", found, strings.Join(marks, " and "))
		}
	}
	for _, mark := range marks {
		if mark != prefixMark && !strings.Contains(all, mark) {
			return command{}, fmt.Errorf("the arguments lack %s", mark)
		}
	}
	if filepath.Base(c.program) != c.program && !filepath.IsAbs(c.program) {
		c.program = filepath.Join(folder, c.program)
	}
	return c, nil
}
