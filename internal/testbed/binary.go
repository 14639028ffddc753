package testbed

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// Binary is the gleaner program, built from the work tree when first needed
// and then shared between beds. Under `go test -race` it has the race detector
// too. The zero value is ready to use.
type Binary struct {
	once sync.Once
	dir  string
	err  error
}

// Path returns the program's path.
func (g *Binary) Path(b *Bed) string {
	b.Helper()
	b.skipIfShort()
	root := b.Source()
	g.once.Do(func() { g.err = g.build(root) })
	b.Must(g.err)
	return filepath.Join(g.dir, "gleaner")
}

func (g *Binary) build(root string) (err error) {
	// `go test` keeps a result until a folder that the test read has changed,
	// and cannot see what the compiler reads.
	err = fs.WalkDir(os.DirFS(root), ".", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	})
	if err != nil {
		return err
	}
	if g.dir, err = os.MkdirTemp("", "gleaner-binary-"); err != nil {
		return err
	}
	build := exec.Command("go", "build", "-buildvcs=false", "-o", g.dir, "./cmd/gleaner")
	if raceDetector() {
		build.Args = slices.Insert(build.Args, 2, "-race")
	}
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("cannot build gleaner: %w\n%s", err, output)
	}
	return nil
}

// Remove deletes the program, if it was built.
func (g *Binary) Remove() { _ = os.RemoveAll(g.dir) }

// Source returns the top of Gleaner's work tree.
func (b *Bed) Source() string {
	b.Helper()
	return filepath.Dir(b.GoEnv("GOMOD"))
}

// GoEnv returns a setting of the go command, as the developer has it.
func (b *Bed) GoEnv(name string) string {
	b.Helper()
	value, err := exec.CommandContext(b.Context(), "go", "env", name).Output()
	b.Must(err)
	return strings.TrimSpace(string(value))
}
