package pi

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

// timeLayout is RFC 3659's, always in UTC.
const timeLayout = "20060102150405"

// fact is one attribute of an entry in the output of MLST and MLSD.
type fact struct {
	name  string
	value func(core.Entry) string
}

// allFacts includes what GridFTP clients cannot do without: gfal2 knows a
// directory only with UNIX.mode, and globus-url-copy -r skips a directory whose
// Unique it has seen.
func allFacts() []fact {
	return []fact{
		{"Type", func(e core.Entry) string {
			if e.IsDir {
				return "dir"
			}
			return "file"
		}},
		{"Size", func(e core.Entry) string { return strconv.FormatInt(int64(e.Size), 10) }},
		{"Modify", func(e core.Entry) string { return e.ModTime.UTC().Format(timeLayout) }},
		{"UNIX.mode", func(e core.Entry) string { return fmt.Sprintf("0%03o", e.Mode) }},
		{"UNIX.owner", func(e core.Entry) string { return visible.Text(string(e.Owner)) }},
		{"UNIX.group", func(e core.Entry) string { return visible.Text(string(e.Group)) }},
		{"Unique", func(e core.Entry) string { return strconv.FormatUint(uint64(e.ID), 16) }},
	}
}

func (s *session) factLine(e core.Entry, name string) string {
	var line strings.Builder
	for _, f := range s.facts {
		line.WriteString(f.name + "=" + strings.ReplaceAll(f.value(e), ";", "_") + ";")
	}
	return line.String() + " " + name
}

// offeredFacts lists the facts, with a star after each selected one.
func (s *session) offeredFacts() string {
	var offer string
	for _, f := range allFacts() {
		offer += f.name
		if slices.ContainsFunc(s.facts, func(selected fact) bool { return selected.name == f.name }) {
			offer += "*"
		}
		offer += ";"
	}
	return offer
}

func (s *session) selectFacts(list string) reply {
	wanted, selected := strings.Split(upperASCII(list), ";"), ""
	s.facts = slices.DeleteFunc(allFacts(), func(f fact) bool { return !slices.Contains(wanted, upperASCII(f.name)) })
	for _, f := range s.facts {
		selected += f.name + ";"
	}
	return replyf(200, "MLST OPTS %s", selected)
}

func (s *session) describe(ctx context.Context, p core.Path) reply {
	entry, err := s.opts.Gateway.Stat(ctx, *s.user, p)
	return s.outcome(err, reply{code: 250, text: "Listing", body: []string{s.factLine(entry, string(p))}})
}
