// Package copier copies files and trees between this machine and a store, as
// `gleaner cp` does. It knows nothing of flags or terminals.
package copier

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// Progress is told how a copy is going, from several goroutines at once.
type Progress interface {
	// Found adds to the bytes that there are to copy.
	Found(bytes int64)
	// Moved adds to those that are done. It is negative when an attempt is undone.
	Moved(bytes int64)
	// Failed reports a file that was not copied. The others go on.
	Failed(err error)
}

// Options configure a copy.
type Options struct {
	Client    *client.Client
	Recursive bool
	// Files is how many are copied at once.
	Files int
	// Retries is how often a file is taken up again after an outage.
	Retries  int
	Stdin    io.Reader
	Stdout   io.Writer
	Progress Progress
}

// Result counts files.
type Result struct {
	Copied, Unchanged, Failed int
	// Renamed is true if a directory was copied to a new name. The same call would now copy it inside that.
	Renamed bool
}

const firstRetry, longestRetry = time.Second, 30 * time.Second

type copier struct {
	Options
	files errgroup.Group

	mu     sync.Mutex
	result Result
}

// Copy follows cp: into dest if that is a directory, and otherwise to that name.
// Its error is for a call that cannot begin.
func Copy(ctx context.Context, o Options, sources []Place, dest Place) (Result, error) {
	c := &copier{Options: o}
	c.files.SetLimit(o.Files)
	into := false
	if dest.Kind == Stream {
		c.files.SetLimit(1)
	} else {
		found, err := c.side(dest).stat(ctx, dest.Path)
		into = err == nil && found.IsDir()
		if o.Recursive && errors.Is(err, fs.ErrNotExist) && strings.HasSuffix(dest.Path, "/") {
			err = c.side(dest).mkdirAll(ctx, dest.Path)
			into = err == nil
		}
		if !into && (len(sources) > 1 || strings.HasSuffix(dest.Path, "/")) {
			return Result{}, fault.Wrap(fault.NotDir, err, "%s is not a directory; -r makes one whose name ends in a slash", dest)
		}
	}
	names := map[string]Place{}
	for _, source := range sources {
		other, taken := names[source.base()]
		names[source.base()] = source
		switch {
		case taken && into && source.base() != ".":
			return Result{}, fault.New(fault.Invalid, "%s and %s would both be copied to %s; copy them under different names", other, source, dest.child(source.base()))
		case source.Kind != Store && dest.Kind != Store:
			return Result{}, fault.New(fault.Invalid, "one side must be in the store, written gleaner:/path")
		case source.Kind == Stream && into:
			return Result{}, fault.New(fault.Invalid, "standard input has no name; give the file's whole path")
		}
	}
	for _, source := range sources {
		to := dest
		if into {
			to = dest.child(source.base())
		}
		if source.Kind == Stream {
			c.note(c.copyOnce(ctx, source, to, nil), &c.result.Copied)
		} else if found, err := c.side(source).stat(ctx, source.Path); err != nil {
			c.note(err, nil)
		} else {
			c.result.Renamed = found.IsDir() && !into && source.base() != "."
			c.copyEntry(ctx, source, to, found)
		}
	}
	_ = c.files.Wait() // failures were noted one by one
	return c.result, ctx.Err()
}

// note counts a failure, or else adds to count.
func (c *copier) note(err error, count *int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		c.result.Failed++
		if !errors.Is(err, context.Canceled) {
			c.Progress.Failed(err)
		}
	} else if count != nil {
		*count++
	}
}

func (c *copier) copyEntry(ctx context.Context, from, to Place, found fs.FileInfo) {
	switch {
	case ctx.Err() != nil:
	case !found.IsDir():
		c.Progress.Found(found.Size())
		c.files.Go(func() error {
			if c.unchanged(ctx, from, to, found) {
				c.Progress.Moved(found.Size())
				c.note(nil, &c.result.Unchanged)
			} else {
				c.note(c.copyFile(ctx, from, to, found), &c.result.Copied)
			}
			return nil
		})
	case !c.Recursive || to.Kind == Stream:
		c.note(fmt.Errorf("%s is a directory; give -r to copy it to another", from), nil)
	case from.contains(to):
		c.note(fmt.Errorf("%s cannot be copied into itself", from), nil)
	default:
		c.note(c.copyDir(ctx, from, to), nil)
	}
}

func (c *copier) copyDir(ctx context.Context, from, to Place) error {
	entries, err := c.side(from).readDir(ctx, from.Path)
	if err == nil {
		err = c.side(to).mkdirAll(ctx, to.Path)
	}
	if err != nil {
		return err
	}
	for _, entry := range entries {
		child := from.child(entry.Name())
		found, err := entry.Info()
		if linked := entry.Type()&fs.ModeSymlink != 0; linked {
			if found, err = c.side(from).stat(ctx, child.Path); err == nil && found.IsDir() {
				err = fmt.Errorf("%s is a link to a directory, and is left out", child)
			}
		}
		switch {
		case err != nil:
			c.note(err, nil)
		case to.Kind == Local && (!filepath.IsLocal(entry.Name()) || filepath.Base(entry.Name()) != entry.Name()):
			c.note(fmt.Errorf("%s cannot have that name on this system, and is left out", child), nil)
		case !found.IsDir() && !found.Mode().IsRegular():
			c.note(fmt.Errorf("%s is not a regular file, and is left out", child), nil)
		default:
			c.copyEntry(ctx, child, to.child(entry.Name()), found)
		}
	}
	return nil
}

// unchanged reports whether to is a copy of from already, so that a repeated command skips it.
func (c *copier) unchanged(ctx context.Context, from, to Place, source fs.FileInfo) bool {
	if to.Kind == Stream || !source.Mode().IsRegular() {
		return false
	}
	dest, err := c.side(to).stat(ctx, to.Path)
	if err != nil || !dest.Mode().IsRegular() || dest.Size() != source.Size() || dest.ModTime().Unix() != source.ModTime().Unix() {
		return false
	}
	ours, err := c.side(from).adler(ctx, from.Path)
	theirs, theirErr := c.side(to).adler(ctx, to.Path)
	return err == nil && theirErr == nil && ours == theirs
}

// copyFile resumes after an outage, and starts over if what it resumed was not this file.
func (c *copier) copyFile(ctx context.Context, from, to Place, found fs.FileInfo) error {
	again := found.Mode().IsRegular() && to.Kind != Stream
	for retries, pause, startedOver := 0, firstRetry, false; ; {
		switch err := c.copyOnce(ctx, from, to, found); {
		case again && errors.Is(err, client.ErrChecksum) && !startedOver:
			startedOver = true
		case again && errors.Is(err, client.ErrUnavailable) && retries < c.Retries:
			pace.Sleep(ctx, pause)
			retries, pause = retries+1, min(longestRetry, 2*pause)
		default:
			return err
		}
	}
}

func (c *copier) copyOnce(ctx context.Context, from, to Place, found fs.FileInfo) (err error) {
	source, err := c.side(from).open(ctx, from.Path)
	if err != nil {
		return err
	}
	defer source.Close()
	var moved int64
	err = c.side(to).write(ctx, to.Path, source, func(n int64) {
		moved += n
		c.Progress.Moved(n)
	})
	if err != nil && found != nil {
		c.Progress.Moved(-moved)
	}
	return err
}
