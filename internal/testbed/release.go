package testbed

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"
)

// buildTime bounds the build of a release with an empty cache.
const buildTime = 15 * time.Minute

// Release is a released commit of Gleaner. Its source and program are made from
// git's history when first needed, and kept in the user's cache folder.
type Release struct {
	Commit string
	// making keeps tests that share a Release from making the same thing at once.
	making sync.Mutex
}

// Releases returns those in scripts/releases.txt.
func (b *Bed) Releases() (all []*Release) {
	b.Helper()
	b.skipIfShort()
	for line := range strings.Lines(string(b.ReadFile(filepath.Join(b.Source(), "scripts", "releases.txt")))) {
		if commit := strings.TrimSpace(line); commit != "" && !strings.HasPrefix(commit, "#") {
			all = append(all, &Release{Commit: commit})
		}
	}
	if len(all) == 0 {
		b.Fatalf("scripts/releases.txt names no commit")
	}
	return all
}

func (r *Release) String() string { return r.Commit[:min(7, len(r.Commit))] }

// Source returns a folder with the release's work tree, which must not be changed.
func (r *Release) Source(b *Bed) string {
	b.Helper()
	return r.cached(b, "source", func(path string) {
		if exec.Command(b.Peer("git"), "-C", b.Source(), "cat-file", "-e", r.Commit).Run() != nil {
			b.LeaveOut("git cannot find the release " + r.String() + "; in a shallow clone, run `git fetch --unshallow`")
		}
		archive := b.Path("source.tar")
		b.Tool(b.Source(), "git", "archive", "--output", archive, r.Commit)
		b.Must(os.Mkdir(path, 0o755))
		b.Run("tar", "--no-same-owner", "-C", path, "-xf", archive)
	})
}

// Program returns the path of the release's gleaner program.
func (r *Release) Program(b *Bed) string {
	b.Helper()
	source := r.Source(b)
	return r.cached(b, "gleaner-"+runtime.GOOS+"-"+runtime.GOARCH, func(path string) {
		b.Tool(source, "go", "build", "-buildvcs=false", "-o", path, "./cmd/gleaner")
	})
}

// cached has create make a file or folder at a path, unless the cache has it. It enters the cache whole or not at all.
func (r *Release) cached(b *Bed, name string, create func(path string)) string {
	b.Helper()
	r.making.Lock()
	defer r.making.Unlock()
	cache, err := os.UserCacheDir()
	b.Must(err)
	folder := filepath.Join(cache, "gleaner-releases", r.Commit)
	path := filepath.Join(folder, name)
	if _, err := os.Stat(path); err == nil {
		return path
	}
	b.Must(os.MkdirAll(folder, 0o755))
	scratch, err := os.MkdirTemp(folder, "partial-")
	b.Must(err)
	defer os.RemoveAll(scratch)
	create(filepath.Join(scratch, name))
	if err := os.Rename(filepath.Join(scratch, name), path); !errors.Is(err, os.ErrExist) { // another process may have been quicker
		b.Must(err)
	}
	return path
}

// Tool runs a developer's tool in a folder, with the developer's own home, caches and proxies, and returns its output.
func (b *Bed) Tool(dir string, args ...string) string {
	b.Helper()
	return b.Start(Command{Args: args, Dir: dir, Env: os.Environ(), Limit: buildTime}).Succeed().Stdout
}
