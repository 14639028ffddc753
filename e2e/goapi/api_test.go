// Package goapi holds today's Go API to that of each release, with apidiff.
//
// All of client/... is held, with the internal types that it hands out. In the
// other packages a name is held if a program outside the module can use it: it
// has no internal type in its signature, and can be reached without one.
package goapi

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// isWithdrawn names the only breaks that were made on purpose. Through these two
// fields a caller could go round the service's rules, and so lose data.
func isWithdrawn(line string) bool {
	return line == "- ./metadata.Service.Fleet: removed" || line == "- ./metadata.Service.Namespace: removed"
}

func TestProgramsWrittenForAReleaseStillCompile(t *testing.T) {
	b := testbed.New(t)
	for _, release := range b.Releases() {
		broken := slices.DeleteFunc(breaks(b, release.Source(b), b.Source()), isWithdrawn)
		if len(broken) > 0 {
			t.Errorf("these changes break programs written for %s; keep the old name, and add a new one beside it:\n%s", release, strings.Join(broken, "\n"))
		}
	}
}

// In testdata/old, each name that begins with Held or Free is changed or gone in testdata/new.
func TestOnlyWhatAnOutsiderCanUseIsHeld(t *testing.T) {
	b := testbed.New(t)
	old, err := filepath.Abs("testdata/old")
	b.Must(err)
	report := strings.Join(breaks(b, old, filepath.Join(old, "..", "new")), "\n")
	var source []byte
	for _, name := range b.Files(old) {
		source = append(source, b.ReadFile(filepath.Join(old, name))...)
	}
	held := regexp.MustCompile(`Held\w+`).FindAllString(string(source), -1)
	for _, name := range append(held, "Plugin.Added", "example.org/m/gone") {
		if !strings.Contains(report, name+":") {
			t.Errorf("a change to %s went unreported in:\n%s", name, report)
		}
	}
	if len(held) == 0 || strings.Contains(report, "Free") {
		t.Errorf("the report is:\n%s", report)
	}
}

// breaks returns apidiff's lines about the names that are held.
func breaks(b *testbed.Bed, oldTree, newTree string) []string {
	apidiff := b.Peer("apidiff")
	module := strings.TrimSpace(b.Tool(oldTree, "go", "list", "-m"))
	describe := func(tree string) string {
		path := b.Path("api")
		b.Tool(tree, apidiff, "-m", "-w", path, module)
		return path
	}
	report := b.Tool(newTree, apidiff, "-m", "-incompatible", "-allow-internal", describe(oldTree), describe(newTree))
	api := surfaceOf(module, load(b, oldTree, module))
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(strings.Split(report, "\n")))), func(line string) bool {
		change, isChange := strings.CutPrefix(line, "- ")
		subject, what, _ := strings.Cut(change, ": ")
		// Outside the client library a string constant may be reworded, as a message may.
		reworded := strings.HasPrefix(what, `value changed from "`) && !strings.HasPrefix(subject, "./client")
		return !isChange || reworded || !api.holds(subject)
	})
}
