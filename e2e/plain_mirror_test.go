package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// smallTree has files of several sizes and ages.
func (p plain) smallTree() string {
	root := p.Folder("tree")
	for i, file := range []struct {
		name string
		size core.Bytes
		age  time.Duration
	}{{"large", resumePoint, 0}, {"empty", 0, 5 * time.Hour}, {"a folder/é;x=1", 10, 400 * 24 * time.Hour}, {"a folder/below/.hidden", 1000, time.Minute}} {
		path := filepath.Join(root, file.name)
		p.WriteFile(path, testbed.Synthetic(uint64(i), file.size))
		p.Must(os.Chtimes(path, time.Time{}, time.Now().Add(-file.age)))
	}
	return root
}

func (p plain) wantSameTree(want, got string) {
	p.Helper()
	if !slices.Equal(p.Files(got), p.Files(want)) {
		p.Fatalf("got the files %q, want %q", p.Files(got), p.Files(want))
	}
	for _, name := range p.Files(want) {
		p.Same(filepath.Join(want, name), filepath.Join(got, name))
	}
}

// siteFolder installs the server's certificate as an operator would a site's,
// which is offered to every client.
func (p plain) siteFolder() string {
	dir := p.Folder("grid-security")
	p.Must(os.Link(p.certificate(), filepath.Join(dir, "hostcert.pem")))
	p.Must(os.Link(filepath.Join(p.Dir, "ftps-key.pem"), filepath.Join(dir, "hostkey.pem")))
	p.Must(os.Mkdir(filepath.Join(dir, "certificates"), 0o755))
	p.WriteFile(filepath.Join(dir, "grid-mapfile"), strings.NewReader(""))
	return dir
}

// In clear this is also a bare `lftp -u user,password host` on a default server.
func TestPlainMirrorMovesNothingTheSecondTime(t *testing.T) {
	b := newBed(t)
	const zone = "Asia/Kathmandu"
	if _, err := time.LoadLocation(zone); err != nil {
		b.LeaveOut("the time zone database is not installed")
	}
	s := store{b, b.Serve(testbed.Serve{Program: gleaner.Path(b)})}
	for name, tls := range map[string]bool{"/clear": false, "/tls": true} {
		p := plain{s, tls}
		p.restart([]string{"TZ=" + zone}, p.ifTLS("--grid-security", p.siteFolder())...)
		tree, back := p.smallTree(), p.Folder("back")
		// lftp makes an empty file without fetching it.
		for _, want := range [][2]int{{4, 3}, {0, 0}} {
			sent := p.lftp("mirror --reverse %q %q; mirror %[2]q %q", tree, name, back)
			if got := [2]int{strings.Count(sent, "---> STOR"), strings.Count(sent, "---> RETR")}; got != want {
				t.Fatalf("uploads and downloads: got %v, want %v:\n%s", got, want, sent)
			}
			p.wantSameTree(tree, back)
		}
	}
}
