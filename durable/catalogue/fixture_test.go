package catalogue

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// reporter is what testing.T and rapid.T share.
type reporter interface {
	Helper()
	Fatalf(format string, args ...any)
	Context() context.Context
}

// site is a real namespace and its writer.
type site struct {
	*namespace.Namespace
	t      reporter
	ctx    context.Context
	dir    string
	era    core.Era
	shelf  shelf
	writer *Writer
}

func noFault() error { return nil }

func newSite(t reporter, dir string) *site {
	s := &site{t: t, ctx: t.Context(), dir: dir, era: core.Era{1}, shelf: shelf{objects: &table{}, gate: noFault}}
	s.Namespace = s.open(&table{})
	s.restart()
	return s
}

func (s *site) open(store *table) *namespace.Namespace {
	tree, err := namespace.Open(s.ctx, store, namespace.Options{Journal: true})
	s.must(err)
	return tree
}

func (s *site) restart() {
	s.writer = NewWriter(Options{
		Backend: s.shelf, Prepare: func(context.Context) error { return nil }, Source: s, Era: s.era,
		Every: time.Second, WorkDir: s.dir, Log: zerolog.Nop(),
	})
}

func (s *site) Records(context.Context) (records, error) { return records{"key": []byte("1")}, nil }
func (s *site) Witness(_ string, m core.Mark) bool       { return m.Era == s.era && m.Change <= s.Change() }

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("%v", err)
	}
}

func (s *site) names() []string { return slices.Sorted(maps.Keys(s.shelf.objects.copy())) }

// grow makes a directory, and has the journal take it.
func (s *site) grow() {
	s.t.Helper()
	s.must(s.Mkdir(s.ctx, namespace.Operator(), core.Path(fmt.Sprint("/", s.Change()))))
	s.must(s.writer.Sync(s.ctx))
}

// compactNow does not wait for the segments to grow heavy.
func (s *site) compactNow() error {
	s.writer.weight = leastWeight
	return s.writer.compact(s.ctx)
}

func (s *site) replay() (*namespace.Namespace, error) {
	var lines []journal.Line
	calm := s.shelf
	calm.gate = noFault
	err := Replay(s.ctx, calm, s.dir, func(line journal.Line) error {
		lines = append(lines, line)
		return nil
	}, func(why error) error { return why })
	store := &table{}
	s.must(s.open(store).Import(s.ctx, lines))
	return s.open(store), err
}

func (s *site) wantCurrent() {
	s.t.Helper()
	tree, err := s.replay()
	s.must(err)
	if got, want := s.describe(tree), s.describe(s.Namespace); got != want {
		s.t.Fatalf("the journal %q gives\n%s\nwant\n%s", s.names(), got, want)
	}
}

// describe reads a tree by other ways than Export.
func (s *site) describe(tree *namespace.Namespace) string {
	var text strings.Builder
	say := func(values ...any) error { _, err := fmt.Fprintf(&text, "%+v\n", values); return err }
	s.must(tree.Walk(s.ctx, core.Root, func(v namespace.Visit) error { return say(v) }))
	s.must(tree.Trash(s.ctx, func(item namespace.Trashed) error { return say(item) }))
	s.must(tree.Versions(s.ctx, func(v namespace.Stored) error {
		var at core.DurableCopy
		if v.Durable != nil {
			at, v.Durable = *v.Durable, nil
		}
		return say(v, at)
	}))
	usages, err := tree.Usages(s.ctx)
	s.must(err)
	maps.DeleteFunc(usages, func(_ core.UserName, u namespace.Usage) bool { return u == namespace.Usage{} })
	s.must(say(usages))
	return text.String()
}
