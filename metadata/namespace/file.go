package namespace

import (
	"cmp"
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Readable returns the file at p if who may read it.
func (n *Namespace) Readable(ctx context.Context, who core.User, p core.Path) (core.Entry, error) {
	return view(ctx, n, func(s snapshot) (core.Entry, error) {
		pl, err := s.find(who, p)
		if err != nil {
			return core.Entry{}, err
		}
		if pl.IsDir {
			return core.Entry{}, isDir()
		}
		return pl.Entry, check(who, pl.Entry, mayRead)
	})
}

// Writable says whether who may create or replace a file at p. It returns the
// file, or a zero Entry if there is none yet.
func (n *Namespace) Writable(ctx context.Context, who core.User, p core.Path) (core.Entry, error) {
	return view(ctx, n, func(s snapshot) (core.Entry, error) {
		pl, err := s.writable(who, p)
		return pl.Entry, err
	})
}

func (s snapshot) writable(who core.User, p core.Path) (place, error) {
	pl, err := s.locate(who, p)
	switch {
	case err != nil:
		return pl, err
	case !pl.exists():
		return pl, checkCreate(who, pl)
	case pl.IsDir:
		return pl, isDir()
	}
	return pl, check(who, pl.Entry, mayWrite)
}

// Write is a new version for a path.
type Write struct {
	Who  core.User
	Path core.Path
	// Version has a new id, or that of Who's pending upload of Path. Its State
	// is ignored, and a zero Created means now.
	Version Stored
	// Over, if set, makes the commit fault.Conflict unless it is the file's
	// current version. A zero id asks that there be no file.
	Over *core.VersionID
	// Extends says that Version keeps every byte of the old one, which is then
	// dropped rather than trashed. Set Over too, or the old one may be another
	// writer's.
	Extends bool
	// ModTime is now if it is zero.
	ModTime time.Time
	// Mode, unless 0, has the permission bits of a file that is new.
	Mode core.Mode
}

// Commit makes w.Version the content of the file, if the writer still may. A
// file that exists keeps its id, owner, group and mode. The writer's pending
// upload of the path ends.
func (n *Namespace) Commit(ctx context.Context, w Write) error {
	if err := checkVersion(w.Version); err != nil {
		return err
	}
	return n.update(ctx, func(t *txn) error {
		pl, err := t.writable(w.Who, w.Path)
		if err != nil {
			return err
		}
		if w.Over != nil && *w.Over != pl.Version {
			return fault.New(fault.Conflict, "the file changed during the upload; send it again")
		}
		if err := t.supersedePending(pendingKey(w.Who.Name, w.Path), w.Version, StateLive); err != nil {
			return err
		}
		if pl.exists() {
			return t.overwrite(pl, w)
		}
		e, err := t.newEntry(w.Who.Name, pl.dir)
		if err != nil {
			return err
		}
		if err := t.charge(e.Owner, w.Version.Size); err != nil {
			return err
		}
		e.Size, e.Version, e.ModTime = w.Version.Size, w.Version.ID, cmp.Or(w.ModTime, e.ModTime)
		e.Mode = cmp.Or(w.Mode&0o777, e.Mode)
		return t.link(pl, e)
	})
}

func (t *txn) overwrite(pl place, w Write) error {
	err := t.charge(pl.Owner, w.Version.Size-pl.Size)
	if err != nil {
		return err
	}
	if w.Extends {
		err = t.dropVersion(pl.Version)
	} else {
		err = t.trash(w.Who, pl)
	}
	if err != nil {
		return err
	}
	pl.Size, pl.Version, pl.ModTime = w.Version.Size, w.Version.ID, cmp.Or(w.ModTime, t.now)
	return t.save(pl.node)
}
