package conf

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
)

const (
	maxFile       = core.MiB
	backslashHint = `put a path with backslashes in single quotes, as in 'C:\data'`
)

// file is a TOML file being read. It is walked with the library's parser
// rather than decoded, because only that gives the line of each key.
type file struct {
	path     string
	settings table
	parser   unstable.Parser
	given    map[string]assignment
}

// readFile returns the values in the file that config names, by setting.
func (t table) readFile(config assignment) (map[string]assignment, error) {
	text, err := textfile.Read(config.text, maxFile)
	if fault.MayPass(err) {
		return nil, fault.Wrap(fault.Unavailable, err, "%s", config.source)
	} else if err != nil {
		return nil, fault.New(fault.Invalid, "%s: %v", config.source, err)
	}
	f := file{path: config.text, settings: t, given: map[string]assignment{}}
	f.parser.Reset([]byte(text))
	section := ""
	for f.parser.NextExpression() {
		expression := f.parser.Expression()
		if expression.Kind != unstable.KeyValue {
			section, _ = joinKey("", expression)
		} else if err := f.add(section, expression); err != nil {
			return nil, err
		}
	}
	if err := f.parser.Error(); err != nil {
		return nil, f.syntaxError(text, err)
	}
	return f.given, nil
}

// joinKey returns the dotted key of an expression, and where it is.
func joinKey(key string, expression *unstable.Node) (string, unstable.Range) {
	var at unstable.Range
	for parts := expression.Key(); parts.Next(); {
		if key != "" {
			key += "."
		}
		key += string(parts.Node().Data)
		at = parts.Node().Raw
	}
	return key, at
}

func (f *file) add(section string, pair *unstable.Node) error {
	key, at := joinKey(section, pair)
	node := pair.Value()
	if node.Kind == unstable.InlineTable {
		for pairs := node.Children(); pairs.Next(); {
			if err := f.add(key, pairs.Node()); err != nil {
				return err
			}
		}
		return nil
	}
	line := fmt.Sprintf("%s:%d", f.path, f.parser.Shape(at).Start.Line)
	s, ok := f.settings.find(key)
	if !ok {
		return fault.New(fault.Invalid, "%s: unknown setting %.60q; %s", line, key, f.settings.suggest(key))
	}
	a := assignment{s, strings.TrimSpace(string(node.Data)), line + ": " + s.name}
	switch earlier, twice := f.given[s.name]; {
	case twice:
		return fault.New(fault.Invalid, "%s is set twice, first at %s; remove one", a.source, earlier.source)
	case node.Kind == unstable.Array && s.value.kind == listKind:
		a.text = ""
		for items := node.Children(); items.Next(); {
			a.text += " " + string(items.Node().Data)
		}
	case node.Kind == unstable.Array:
		return fault.New(fault.Invalid, "%s: takes one value, not a list", a.source)
	case s.value.isPath() && strings.ContainsFunc(string(node.Data), unicode.IsControl):
		return fault.New(fault.Invalid, "%s: the path has a control character; %s", a.source, backslashHint)
	case node.Kind == unstable.Integer:
		a.text = strings.ReplaceAll(a.text, "_", "")
	}
	// A relative path starts at the settings file, since a service's working folder is arbitrary.
	if s.value.isPath() && a.text != "" && !filepath.IsAbs(a.text) && !startsAtHome(a.text) {
		a.text = filepath.Join(filepath.Dir(f.path), a.text)
	}
	f.given[s.name] = a
	return nil
}

// syntaxError never quotes the line, which may hold a token.
func (f *file) syntaxError(text string, cause error) error {
	// The decoder meets the same fault as the parser, and says where it is.
	decodeErr, ok := errors.AsType[*toml.DecodeError](toml.Unmarshal([]byte(text), &struct{}{}))
	if !ok {
		return fault.New(fault.Invalid, "%s is not valid TOML: %v", f.path, cause)
	}
	number, _ := decodeErr.Position()
	lines := strings.Split(text, "\n")
	hint := cause.Error() + `; write key = "value", with the quotes, and begin a comment with #`
	switch line := lines[min(number, len(lines))-1]; {
	case strings.ContainsAny(line, "“”„‘’"):
		hint = `replace the curly quotes with straight ones (")`
	case strings.Contains(line, "\u00a0"):
		hint = "replace the no-break spaces with plain ones"
	case strings.HasPrefix(line, "```"):
		hint = "remove the Markdown fence"
	case strings.Contains(line, `\`):
		hint = backslashHint
	}
	return fault.New(fault.Invalid, "%s:%d: not valid TOML: %s", f.path, number, hint)
}
