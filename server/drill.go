package server

import (
	"cmp"
	"context"
	"os"
	"slices"
	"sync"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/durable"
	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	// drillsAtOnce is how many objects a drill verifies at one time.
	drillsAtOnce = 8
	// replayAttempts is how often a drill reads a journal that seems damaged. A
	// running server deletes old parts of it, which looks the same.
	replayAttempts = 3
)

// Drilled is the outcome of a drill.
type Drilled struct {
	Recovered
	// Read, ByChecksum and Unverified count the files, the trash included, by how far
	// their objects were shown to be good. Unverified ones are on tape or archived.
	Read, ByChecksum, Unverified int
	// Damaged counts the files whose objects are bad or missing; Damage lists up
	// to maxNamed of them.
	Damaged int
	Damage  []Damage
}

// Damage is a file that a recovery would not bring back whole.
type Damage struct {
	Path    core.Path
	Trashed bool
	Why     string
}

// Drill recovers into a temporary folder, verifies every file's object, and
// throws the folder away. It writes nothing to the tier, so a server may be
// running. Where reading costs money it takes the tier's checksums, unless readAll is set.
func Drill(ctx context.Context, r Recovery, readAll bool, log zerolog.Logger) (Drilled, error) {
	if r.Dir != "" {
		if err := os.MkdirAll(r.Dir, 0o700); err != nil {
			return Drilled{}, err
		}
	}
	dir, err := os.MkdirTemp(r.Dir, "gleaner-drill-")
	if err != nil {
		return Drilled{}, err
	}
	defer os.RemoveAll(dir)
	r.Dir = dir
	d := &drill{server: &server{settings: conf.Server{Dir: dir}, log: log}, recovery: r, readAll: readAll, bad: map[core.VersionID]struct{}{}}
	if d.place, err = d.openUsedTier(ctx, r.Durable); err != nil {
		return Drilled{}, err
	}
	if err := d.pass(ctx, nil); err != nil || len(d.bad) == 0 {
		return d.result, err
	}
	// A running server may have deleted or mended the bad objects since the
	// journal was read.
	suspects := d.bad
	d.bad, d.result.Damaged, d.result.Damage = map[core.VersionID]struct{}{}, 0, nil
	err = d.pass(ctx, suspects)
	slices.SortFunc(d.result.Damage, func(a, b Damage) int { return cmp.Compare(a.Path, b.Path) })
	return d.result, err
}

type drill struct {
	*server
	recovery Recovery
	readAll  bool
	place    backend.Backend

	mu     sync.Mutex
	result Drilled
	bad    map[core.VersionID]struct{}
}

// pass recovers the tree and verifies the versions in only, or all versions if
// only is nil.
func (d *drill) pass(ctx context.Context, only map[core.VersionID]struct{}) error {
	if err := d.recoverTree(ctx); err != nil {
		return err
	}
	store, err := bolt.Open(d.path(metadataFile))
	if err != nil {
		return err
	}
	defer store.Close()
	tree, err := namespace.Open(ctx, store, namespace.Options{})
	if err != nil {
		return err
	}
	checks, ctx := errgroup.WithContext(ctx)
	checks.SetLimit(drillsAtOnce)
	check := func(p core.Path, id core.VersionID, trashed bool) error {
		if _, wanted := only[id]; !id.IsZero() && (wanted || only == nil) {
			checks.Go(func() error { return d.verify(ctx, tree, id, Damage{Path: p, Trashed: trashed}) })
		}
		return ctx.Err()
	}
	err = tree.Walk(ctx, core.Root, func(v namespace.Visit) error { return check(v.Path, v.Version, false) })
	if err == nil {
		err = tree.Trash(ctx, func(item namespace.Trashed) error { return check(item.Path, item.Entry.Version, true) })
	}
	return cmp.Or(checks.Wait(), err)
}

func (d *drill) recoverTree(ctx context.Context) (err error) {
	for range replayAttempts {
		d.result.Recovered = Recovered{}
		err = d.replaceMetadata(func(store kv.Store) error { return d.rebuild(ctx, store, d.place, d.recovery, &d.result.Recovered) })
		if !fault.Is(err, fault.Corrupt) && !fault.Is(err, fault.NotFound) {
			break
		}
	}
	return err
}

func (d *drill) verify(ctx context.Context, tree *namespace.Namespace, id core.VersionID, file Damage) error {
	v, err := tree.Version(ctx, id)
	if fault.Is(err, fault.NotFound) || (err == nil && v.Durable == nil) { // the recovery has named it
		return nil
	} else if err != nil {
		return err
	}
	want := core.Expected{At: *v.Durable, Version: v.Version, SHA256: v.Digests.SHA256}
	read := d.readAll || !backend.TraitsOf(d.place).Metered
	verdict, err := durable.Verify(ctx, d.place, want, core.Effort{Read: read})
	if err == nil && !read && verdict.Proof < core.ByChecksum {
		verdict, err = durable.Verify(ctx, d.place, want, core.Effort{Read: true})
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case fault.Is(err, fault.Corrupt) || fault.Is(err, fault.NotFound):
		file.Why, d.bad[id] = err.Error(), struct{}{}
		d.result.Damaged++
		if len(d.result.Damage) < maxNamed {
			d.result.Damage = append(d.result.Damage, file)
		}
	case err != nil:
		return fault.Wrap(fault.KindOf(err), err, "the object of %q could not be verified", file.Path)
	case verdict.Proof == core.ByReading:
		d.result.Read++
	case verdict.Proof == core.ByChecksum:
		d.result.ByChecksum++
	default:
		d.result.Unverified++
	}
	return nil
}
