package conf

import (
	"strings"

	"github.com/spf13/pflag"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const configFlag = "config"

// setting is one row of a table.
type setting struct {
	name     string // of the flag and the key
	fallback string // the default, as a user would type it
	value    value
	help     string
}

// table lists the settings of one struct, bound to its fields.
type table []setting

// sources says, by setting, where its value came from, for use in messages.
type sources map[string]string

// assignment is a value from a flag, a variable or a line of the file.
type assignment struct {
	setting setting
	text    string
	source  string
}

func (t table) setDefaults() {
	for _, s := range t {
		_ = s.value.set(s.fallback) // only the default folder can fail, and load reports it
	}
}

func (t table) addFlags(flags *pflag.FlagSet) {
	flags.Var(&flagText{kind: "FILE"}, configFlag, "TOML file of settings; flags and GLEANER_* variables override it")
	for _, s := range t {
		if s.value.kind == boolKind {
			flags.Bool(s.name, s.fallback == "true", s.help)
		} else {
			flags.Var(&flagText{text: s.fallback, kind: s.value.kind}, s.name, s.help)
		}
	}
}

// flagText keeps a flag as typed, so that every source is parsed alike.
type flagText struct{ text, kind string }

func (f *flagText) String() string { return f.text }
func (f *flagText) Type() string   { return f.kind }

func (f *flagText) Set(text string) error {
	if f.kind == listKind {
		text = strings.TrimSpace(f.text + " " + text)
	}
	f.text = text
	return nil
}

func (t table) load(flags *pflag.FlagSet, lookupEnv func(string) (string, bool)) (sources, error) {
	given := map[string]assignment{}
	if config, ok := (setting{name: configFlag}).lookup(flags, lookupEnv); ok && config.text != "" {
		var err error
		if given, err = t.readFile(config); err != nil {
			return nil, err
		}
	}
	from := sources{}
	for _, s := range t {
		a, ok := s.lookup(flags, lookupEnv)
		if !ok {
			a, ok = given[s.name]
		}
		if !ok {
			a = assignment{s, s.fallback, "the default --" + s.name}
		}
		if err := a.apply(); err != nil {
			return nil, err
		}
		from[s.name] = a.source
	}
	return from, nil
}

// lookup returns the setting's flag, or else its variable. An empty variable
// counts as unset, since that is what templates and service units leave.
func (s setting) lookup(flags *pflag.FlagSet, lookupEnv func(string) (string, bool)) (assignment, bool) {
	if flags.Changed(s.name) {
		return assignment{s, flags.Lookup(s.name).Value.String(), "--" + s.name}, true
	}
	variable := "GLEANER_" + strings.ToUpper(strings.ReplaceAll(s.name, "-", "_"))
	text, _ := lookupEnv(variable)
	text = strings.TrimSpace(text)
	return assignment{s, text, variable}, text != ""
}

func (a assignment) apply() error {
	if err := a.setting.value.set(strings.TrimSpace(a.text)); err != nil {
		return fault.New(fault.Invalid, "%s: %v", a.source, err)
	}
	return nil
}
