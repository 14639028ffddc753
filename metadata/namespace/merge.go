package namespace

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// mergeBatch is how many items one transaction of a merge takes.
const mergeBatch = 256

// Merger copies what was written in one copy of a namespace into another.
// Nothing else may use either meanwhile. Deletions, renames and changes of
// attributes are not copied, but nobody gains access to what is copied, and
// encryption stays on.
type Merger struct {
	Into, From *Namespace
	// OnlyInFrom and OnlyInInto report whether the other copy may never have
	// heard of a version, as opposed to having deleted it.
	OnlyInFrom, OnlyInInto func(core.VersionID) bool
	// MadeSince reports whether a time is after the copies parted. That is how
	// new empty directories are recognised.
	MadeSince func(time.Time) bool
	// Rewrap turns a file's key as From has it into one for Into.
	Rewrap func(core.WrappedKey) (core.WrappedKey, error)
	// Placed is told of each file that is copied. Where both copies wrote to one
	// name, the copied file gets a different name.
	Placed func(was, now core.Path)
}

// Run copies files, new directories and the trash.
func (m Merger) Run(ctx context.Context) error {
	var batch []func(*txn) error
	var placed [][2]core.Path
	flush := func() error {
		err := m.Into.update(ctx, func(t *txn) (err error) {
			placed = placed[:0]
			for i := 0; err == nil && i < len(batch); i++ {
				err = batch[i](t)
			}
			return err
		})
		for i := 0; err == nil && i < len(placed); i++ {
			m.Placed(placed[i][0], placed[i][1])
		}
		batch = batch[:0]
		return err
	}
	add := func(step func(*txn) error) error {
		batch = append(batch, step)
		if len(batch) < mergeBatch {
			return nil
		}
		return flush()
	}
	err := m.From.Walk(ctx, core.Root, func(v Visit) error {
		switch {
		case v.IsDir && (m.MadeSince(v.ModTime) || v.Policy.Encrypt == core.On):
			return add(func(t *txn) error {
				_, err := m.directory(ctx, t, v.Path)
				return err
			})
		case !v.IsDir && m.OnlyInFrom(v.Version):
			return add(func(t *txn) error {
				now, err := m.file(ctx, t, v)
				if now != "" {
					placed = append(placed, [2]core.Path{v.Path, now})
				}
				return err
			})
		}
		return nil
	})
	if err != nil {
		return err
	}
	err = m.From.Trash(ctx, func(item Trashed) error {
		if !m.OnlyInFrom(item.Entry.Version) {
			return nil
		}
		return add(func(t *txn) error { return m.trashed(ctx, t, item) })
	})
	if err != nil {
		return err
	}
	return flush()
}

// version copies a version's record, unless it is there already.
func (m Merger) version(ctx context.Context, t *txn, id core.VersionID) (copied bool, err error) {
	if _, err := t.header(id); !fault.Is(err, fault.NotFound) {
		return false, err
	}
	line, err := view(ctx, m.From, func(s snapshot) (*journal.Version, error) { return s.exportVersion(id) })
	if err != nil || line == nil || line.Gone {
		return false, err
	}
	if len(line.Key) > 0 {
		key, err := m.Rewrap(core.WrappedKey(line.Key))
		if err != nil {
			return false, err
		}
		line.Key = []byte(key)
	}
	return true, t.importVersion(line)
}

func (m Merger) trashed(ctx context.Context, t *txn, item Trashed) error {
	if copied, err := m.version(ctx, t, item.Entry.Version); !copied || err != nil {
		return err
	}
	line, err := view(ctx, m.From, func(s snapshot) (*journal.Trash, error) {
		return s.exportTrash(trashKey(item.Deleted, item.Entry.Version))
	})
	if err != nil {
		return err
	}
	return t.importTrash(line)
}

// file returns where it put the file, or "" if Into has its version already.
func (m Merger) file(ctx context.Context, t *txn, v Visit) (core.Path, error) {
	if copied, err := m.version(ctx, t, v.Version); !copied || err != nil {
		return "", err
	}
	dir, err := m.directory(ctx, t, v.Path.Dir())
	if err != nil {
		return "", err
	}
	pl, err := t.step(Operator(), dir, v.Name)
	switch {
	case err != nil || !pl.exists():
	case pl.IsDir || !m.fromKnew(ctx, pl.Version):
		pl, err = t.step(Operator(), dir, withSuffix(v.Name, ".merged-"+v.Version.String()))
	default: // From replaced this very version
		if err = t.trash(Operator(), pl); err == nil {
			err = t.charge(pl.Owner, -pl.Size)
		}
	}
	if err != nil {
		return "", err
	}
	if v.ID, err = t.newEntryID(); err != nil {
		return "", err
	}
	was, wasErr := view(ctx, m.From, func(s snapshot) ([]core.Entry, error) { return s.parents(v.Path) })
	now, nowErr := t.parents(pl.path)
	if err := cmp.Or(wasErr, nowErr); err != nil {
		return "", err
	}
	v.Mode = narrowedMode(v.Entry, was, now)
	// No quota may keep a file out that was acknowledged.
	err = t.changeUsage(v.Owner, func(r *record.Usage) error {
		r.Used += int64(v.Size)
		return nil
	})
	if err != nil {
		return "", err
	}
	return pl.path, t.link(pl, v.Entry)
}

// fromKnew reports whether From is sure to have had one of Into's versions.
func (m Merger) fromKnew(ctx context.Context, id core.VersionID) bool {
	_, err := m.From.Header(ctx, id)
	return err == nil || !m.OnlyInInto(id)
}

// directory returns Into's directory for one of From's. It makes one, with the same
// attributes and policy, if that is missing or the name is another user's or a file's.
func (m Merger) directory(ctx context.Context, t *txn, p core.Path) (pl place, err error) {
	e, err := m.From.Stat(ctx, Operator(), p)
	if err != nil {
		return pl, err
	}
	if p == core.Root {
		pl, err = t.root()
	} else {
		pl, err = m.placeFor(ctx, t, p, e)
	}
	switch {
	case err != nil:
		return pl, err
	case !pl.exists():
		if e.ID, err = t.newEntryID(); err != nil {
			return pl, err
		}
		pl.Entry = e
		err = t.link(pl, e)
	case e.Policy.Encrypt == core.On && pl.Policy.Encrypt != core.On:
		pl.Policy.Encrypt = core.On
		err = t.save(pl.node)
	default:
		return pl, nil
	}
	if err != nil {
		return pl, err
	}
	return pl, t.index(pl.path, pl.Entry)
}

// placeFor returns where in Into one of From's directories belongs.
func (m Merger) placeFor(ctx context.Context, t *txn, p core.Path, e core.Entry) (place, error) {
	parent, err := m.directory(ctx, t, p.Dir())
	if err != nil {
		return place{}, err
	}
	for n, name := 1, p.Base(); ; n++ {
		pl, err := t.step(Operator(), parent, name)
		if err != nil || !pl.exists() || (pl.IsDir && pl.Owner == e.Owner) {
			return pl, err
		}
		name = withSuffix(p.Base(), ".merged-"+strconv.Itoa(n))
	}
}

func withSuffix(name, suffix string) string {
	return name[:min(len(name), core.MaxName-len(suffix))] + suffix
}
