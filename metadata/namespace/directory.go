package namespace

import (
	"cmp"
	"context"
	"errors"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// MaxPage is the highest limit that List and DeletableCopies take.
const MaxPage = 1 << 16

func checkLimit(limit int) error {
	if limit < 1 || limit > MaxPage {
		return fault.New(fault.Invalid, "a page holds from 1 to %d items", MaxPage)
	}
	return nil
}

// Stat returns the entry at p. The root's name is "/".
func (n *Namespace) Stat(ctx context.Context, who core.User, p core.Path) (core.Entry, error) {
	return view(ctx, n, func(s snapshot) (core.Entry, error) {
		pl, err := s.find(who, p)
		return pl.Entry, err
	})
}

// List returns the entries of dir whose names sort after the given one, in
// byte order. A page shorter than limit is the last. As with ls -l, who must be
// allowed to read and to search dir.
func (n *Namespace) List(ctx context.Context, who core.User, dir core.Path, after string, limit int) ([]core.Entry, error) {
	if err := checkLimit(limit); err != nil {
		return nil, err
	}
	return view(ctx, n, func(s snapshot) ([]core.Entry, error) {
		pl, err := s.find(who, dir)
		if err != nil {
			return nil, err
		}
		if !pl.IsDir {
			return nil, notDir()
		}
		if err := check(who, pl.Entry, mayRead|maySearch); err != nil {
			return nil, err
		}
		return s.children(pl.ID, after, limit)
	})
}

func (s snapshot) children(dir core.EntryID, after string, limit int) ([]core.Entry, error) {
	var entries []core.Entry
	var r record.Entry
	prefix := entryKey(dir, "")
	err := s.reader.Scan(prefix, entryKey(dir, after), func(key, value []byte) error {
		if err := decode(key, value, &r); err != nil {
			return err
		}
		entries = append(entries, decodeEntry(string(key[len(prefix):]), &r))
		if len(entries) == limit {
			return kv.ErrStop
		}
		return nil
	})
	return entries, err
}

func (s snapshot) checkEmpty(dir core.EntryID) error {
	entries, err := s.children(dir, "", 1)
	if err == nil && len(entries) > 0 {
		return notEmpty()
	}
	return err
}

// Mkdir makes one directory. A name that is taken is fault.Exists even where
// who may not write, which clients that make parents rely on.
func (n *Namespace) Mkdir(ctx context.Context, who core.User, p core.Path) error {
	return n.update(ctx, func(t *txn) error {
		pl, err := t.locate(who, p)
		if err != nil {
			return err
		}
		if err := checkCreate(who, pl); err != nil {
			return err
		}
		e, err := t.newDir(who.Name, pl.dir)
		if err != nil {
			return err
		}
		return t.link(pl, e)
	})
}

func checkCreate(who core.User, pl place) error {
	if pl.exists() {
		return exists()
	}
	return check(who, pl.dir.Entry, mayWrite)
}

// newDir returns a directory as owner would make it in parent.
func (t *txn) newDir(owner core.UserName, parent node) (core.Entry, error) {
	e, err := t.newEntry(owner, parent)
	e.IsDir, e.Mode = true, newDirMode|parent.Mode&setgid
	return e, err
}

// Rmdir removes an empty directory.
func (n *Namespace) Rmdir(ctx context.Context, who core.User, p core.Path) error {
	return n.remove(ctx, who, p, true)
}

// Remove moves a file to the trash.
func (n *Namespace) Remove(ctx context.Context, who core.User, p core.Path) error {
	return n.remove(ctx, who, p, false)
}

func (n *Namespace) remove(ctx context.Context, who core.User, p core.Path, wantDir bool) error {
	return n.update(ctx, func(t *txn) error {
		pl, err := t.find(who, p)
		if err != nil {
			return err
		}
		return t.discard(who, pl, wantDir)
	})
}

// discard frees the name at pl, if it is a file or an empty directory as
// wantDir says.
func (t *txn) discard(who core.User, pl place, wantDir bool) error {
	err := checkUnlink(who, pl)
	switch {
	case err != nil:
	case pl.IsDir && !wantDir:
		err = isDir()
	case !pl.IsDir && wantDir:
		err = notDir()
	case pl.IsDir:
		err = t.discardDir(who, pl)
	default:
		err = errors.Join(t.trash(who, pl), t.charge(pl.Owner, -pl.Size))
	}
	if err != nil {
		return err
	}
	return t.unlink(pl)
}

func (t *txn) discardDir(who core.User, pl place) error {
	if err := cmp.Or(t.checkEmpty(pl.ID), t.checkNoPolicy(who, pl)); err != nil || !hasPolicy(pl.Entry) {
		return err
	}
	return t.delete(policyIndexKey(pl.path))
}

// Rename follows POSIX: a file replaces a file, which goes to the trash, and a
// directory replaces an empty directory. A file that replaces a pinned one is
// pinned. What a directory holds is read only if its path gets longer, or a
// plain user moves it under encryption.
func (n *Namespace) Rename(ctx context.Context, who core.User, from, to core.Path) error {
	if err := n.checkDepth(ctx, who, from, to); err != nil {
		return err
	}
	return n.rename(ctx, who, from, to)
}

func (n *Namespace) rename(ctx context.Context, who core.User, from, to core.Path) error {
	return n.update(ctx, func(t *txn) error {
		source, err := t.find(who, from)
		if err != nil {
			return err
		}
		target, err := t.locate(who, to)
		if err != nil {
			return err
		}
		if from == to {
			return checkWriter(who)
		}
		if err := checkMove(who, source, target); err != nil {
			return err
		}
		if err := t.checkNoPolicy(who, source); err != nil {
			return err
		}
		if target.exists() {
			err = t.discard(who, target, source.IsDir)
		} else {
			err = checkCreate(who, target)
		}
		if err != nil {
			return err
		}
		if err := t.checkEncrypted(who, source, target); err != nil {
			return err
		}
		if source.IsDir {
			err = t.movePolicyIndex(from, to)
		} else if target.Policy.Pinned {
			source.Policy.Pinned = true
		}
		if err != nil {
			return err
		}
		if err := t.unlink(source); err != nil {
			return err
		}
		return t.link(target, source.Entry)
	})
}

func checkMove(who core.User, source, target place) error {
	if err := checkUnlink(who, source); err != nil {
		return err
	}
	switch {
	case source.path.Contains(target.path):
		return fault.New(fault.Invalid, "a directory cannot be moved into itself")
	case source.IsDir && source.dir.ID != target.dir.ID:
		return check(who, source.Entry, mayWrite) // on Unix its ".." changes
	}
	return nil
}
