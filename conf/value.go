package conf

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const (
	boolKind   = "bool"
	folderKind = "DIR"
	fileKind   = "FILE"
	// listKind is for URLs, which a flag repeats, a file lists, and a variable parts by spaces.
	listKind = "URL..."

	maxSize     = 1024 * core.PiB
	maxDuration = 100 * 365 * 24 * time.Hour // so that sums of durations cannot overflow
	maxLabel    = 255
)

// value parses and checks text, and stores it in a field.
type value struct {
	kind string // shown after the flag in help
	set  func(text string) error
}

func parsed[T any](field *T, kind string, parse func(string) (T, error)) value {
	return value{kind, func(text string) error {
		v, err := parse(text)
		if err == nil {
			*field = v
		}
		return err
	}}
}

// optional lets a value be empty, which leaves the field at zero.
func optional(v value) value {
	return value{v.kind, func(text string) error {
		if text == "" {
			return nil
		}
		return v.set(text)
	}}
}

func count(field *int, least, most int) value {
	return parsed(field, "N", func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%.40q is not a whole number from %d to %d", text, least, most)
		}
		return n, nil
	})
}

func size(field *core.Bytes, least, most core.Bytes) value {
	return parsed(field, "SIZE", func(text string) (core.Bytes, error) {
		return within(text, least, most, units.ParseBytes, units.FormatBytes)
	})
}

func duration(field *time.Duration, least time.Duration) value {
	return parsed(field, "DURATION", func(text string) (time.Duration, error) {
		return within(text, least, maxDuration, units.ParseDuration, units.FormatDuration)
	})
}

func within[T ~int64](text string, least, most T, parse func(string) (T, error), format func(T) string) (T, error) {
	n, err := parse(text)
	switch {
	case err != nil:
		return 0, err
	case n < least:
		return 0, fmt.Errorf("%q is too little; the least is %s", text, format(least))
	case n > most:
		return 0, fmt.Errorf("%q is too much; the most is %s", text, format(most))
	}
	return n, nil
}

func boolean(field *bool) value {
	return parsed(field, boolKind, func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "yes", "on", "1":
			return true, nil
		case "false", "no", "off", "0":
			return false, nil
		}
		return false, fmt.Errorf("%.40q is not true or false", text)
	})
}

func choice(field *string, kind string, names ...string) value {
	return parsed(field, kind, func(text string) (string, error) { return oneOf(text, names) })
}

func oneOf(text string, names []string) (string, error) {
	if name := strings.ToLower(text); slices.Contains(names, name) {
		return name, nil
	}
	return "", fmt.Errorf("%.40q is not one of %s", text, strings.Join(names, ", "))
}

// secret takes any text, so that no message can ever repeat it.
func secret(field *string, kind string) value {
	return parsed(field, kind, func(text string) (string, error) { return text, nil })
}

func label(field *string) value {
	return parsed(field, "NAME", func(text string) (string, error) {
		if len(text) > maxLabel || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
			return "", fmt.Errorf("a name is at most %d bytes of UTF-8, with no control characters", maxLabel)
		}
		return text, nil
	})
}

// folder expands a leading ~, which no shell does in a file or after "=".
func folder(field *string) value {
	return parsed(field, folderKind, func(text string) (string, error) {
		if text == "" {
			return "", errors.New("no folder is named; give one, such as /var/lib/gleaner")
		}
		if !startsAtHome(text) {
			return text, nil
		}
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("cannot expand ~ (%w); give the full path", err)
		}
		return filepath.Join(home, text[1:]), nil
	})
}

func filePath(field *string) value { return value{fileKind, folder(field).set} }

func (v value) isPath() bool { return v.kind == folderKind || v.kind == fileKind }

func startsAtHome(path string) bool {
	return path == "~" || len(path) > 1 && path[0] == '~' && os.IsPathSeparator(path[1])
}

// sample takes a percentage, or "auto" for nil.
func sample(field **float64) value {
	return parsed(field, "PERCENT", func(text string) (share *float64, err error) {
		if text == "auto" {
			return share, nil
		}
		n, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "%")), 64)
		if inRange := n >= 0 && n <= 100; err != nil || !inRange {
			return nil, fmt.Errorf("%.40q is neither auto nor a percentage from 0%% to 100%%", text)
		}
		return new(n / 100), nil
	})
}
