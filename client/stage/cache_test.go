package stage

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestTidyDropsOutdatedVersionsAndTheLeastRecentlyUsed(t *testing.T) {
	for name, c := range map[string]struct {
		high, low core.Bytes
		locked    string
		want      []string
	}{
		"at the high mark":    {high: 30, low: 10, want: []string{"a2", "b1", "c1"}},
		"above the high mark": {high: 29, low: 10, want: []string{"a2"}},
		"one is being staged": {high: 29, low: 20, locked: "c1", want: []string{"a2", "c1"}},
	} {
		cache := Cache{Dir: t.TempDir(), High: c.high, Low: c.low}
		must(t, cache.prepare())
		all := []string{"a2", "a1", "b1", "c1"} // a file's name and its version, most recently used first
		for age, version := range all {
			must(t, os.WriteFile(cache.master(version), nil, 0o600))
			must(t, cache.note(&share{name: version[:1], version: version, size: 10}, true))
			used := time.Now().Add(-time.Duration(age) * time.Hour)
			must(t, os.Chtimes(cache.master(version)+entrySuffix, used, used))
		}
		if c.locked != "" {
			unlock, err := tryLock(cache.master(c.locked) + lockSuffix)
			must(t, err)
			t.Cleanup(unlock)
		}
		cache.tidy()
		kept := slices.DeleteFunc(all, func(version string) bool { return !exists(cache.master(version)) })
		if !slices.Equal(kept, c.want) || len(cache.entries()) != len(c.want) {
			t.Errorf("%s: it kept %v, with the entries %v", name, kept, cache.entries())
		}
	}
}
