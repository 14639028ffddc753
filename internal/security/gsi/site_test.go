package gsi

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestOpenSiteNamesWhatIsWrong(t *testing.T) {
	for _, name := range []string{"hostcert.pem", "hostkey.pem", "certificates"} {
		g := newGrid(t)
		do(os.RemoveAll(filepath.Join(g.Dir, name)))
		_, err := OpenSite(g.Dir, zerolog.Nop())
		if !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), filepath.Join(g.Dir, name)) {
			t.Errorf("without %s: %v", name, err)
		}
	}
}

func TestHostPairReloads(t *testing.T) {
	g := newGrid(t)
	first := g.site.HostCertificate()
	oldKey := must(os.ReadFile(g.HostKey()))
	do(g.RenewHost("new.example"))
	newKey := must(os.ReadFile(g.HostKey()))
	for _, key := range []string{string(oldKey), string(newKey[:40])} {
		g.log.Reset()
		write(g.HostKey(), key)
		for range 2 {
			if g.site.HostCertificate() != first {
				t.Fatal("a broken pair replaced the good one")
			}
		}
		if n := strings.Count(g.log.String(), "keeping the last good one"); n != 1 {
			t.Fatalf("logged %d times", n)
		}
	}
	write(g.HostKey(), "\ufeff"+strings.ReplaceAll(string(newKey), "\n", "\r\n"))
	do(g.site.HostCertificate().Leaf.VerifyHostname("new.example"))
}

func TestWatchedParsesOnlyOnChange(t *testing.T) {
	path, parses := filepath.Join(t.TempDir(), "file"), 0
	w := watched[string]{parse: func(data []byte) (string, error) { parses++; return string(data), nil }}
	now, old := time.Now(), time.Now().Add(-time.Hour)
	for i, c := range []struct {
		text string
		time time.Time
	}{{"a", now}, {"b", now}, {"c", old}, {"dd", old}, {"ee", old.Add(time.Second)}} {
		write(path, c.text)
		do(os.Chtimes(path, c.time, c.time))
		for range 2 {
			if got := must(w.get(path)); got != c.text || parses != i+1 {
				t.Fatalf("step %d: got %q after %d parses", i, got, parses)
			}
		}
	}
}
