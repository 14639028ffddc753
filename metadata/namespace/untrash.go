package namespace

import (
	"cmp"
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

const (
	// maxParents bounds the directories that a trashed file remembers. Deeper
	// ones are taken to have been private.
	maxParents = 64

	privateDirMode core.Mode = 0o700
	groupBits      core.Mode = 0o070
	otherBits      core.Mode = 0o007
	searchBits     core.Mode = 0o011 // of the group and of others
)

// parents returns the directories that exist between the root and the last name
// of p, from the top down.
func (s snapshot) parents(p core.Path) ([]core.Entry, error) {
	var dirs []core.Entry
	pl, err := s.root()
	for _, name := range p.Dir().Names() {
		if err == nil {
			pl, err = s.step(Operator(), pl, name)
		}
		if err != nil || !pl.exists() || !pl.IsDir {
			break
		}
		dirs = append(dirs, pl.Entry)
	}
	return dirs, err
}

// Untrash makes a trashed version a file again, at its old path if to is
// empty. Its owner, whoever deleted it and administrators may do so. The file
// has a new id, since the file that replaced it may have kept the old one.
//
// Nobody gains access by it. Missing parents are made as they were, and where
// the way to the file is more open than it was, its mode is narrowed instead.
func (n *Namespace) Untrash(ctx context.Context, who core.User, id core.VersionID, to core.Path) error {
	return n.update(ctx, func(t *txn) error {
		r, err := t.takeFromTrash(id)
		if err != nil {
			return err
		}
		item := decodeTrashed(r)
		if !owns(who, item.Entry) && who.Name != item.By {
			return denied("only its owner or whoever deleted it may restore a file")
		}
		was, err := t.formerParents(item, r.GetParents())
		if err != nil {
			return err
		}
		pl, err := t.makeParents(who, item, was, cmp.Or(to, item.Path))
		if err != nil {
			return err
		}
		if err := checkCreate(who, pl); err != nil {
			return err
		}
		now, err := t.parents(pl.path)
		if err != nil {
			return err
		}
		if to == "" {
			if err := checkSameOwners(item.Entry, was[:min(len(was), len(r.GetParents()))], now); err != nil {
				return err
			}
		}
		item.Entry.Mode = narrowedMode(item.Entry, was, now)
		if item.Entry.ID, err = t.newEntryID(); err != nil {
			return err
		}
		if err := t.charge(item.Entry.Owner, item.Entry.Size); err != nil {
			return err
		}
		return t.link(pl, item.Entry)
	})
}

// formerParents returns all the directories that were above a trashed file. One
// that was not recorded is taken to be the one that is there now, if that is
// older than the file, and otherwise to have been private to the file's owner.
func (s snapshot) formerParents(item Trashed, recorded []*record.Entry) ([]core.Entry, error) {
	present, err := s.parents(item.Path)
	var was []core.Entry
	for i, name := range item.Path.Dir().Names() {
		switch {
		case i < len(recorded):
			was = append(was, decodeEntry(name, recorded[i]))
		case i < len(present) && present[i].ID < item.Entry.ID:
			was = append(was, present[i])
		default:
			was = append(was, core.Entry{Name: name, Owner: item.Entry.Owner, Group: item.Entry.Group, Mode: privateDirMode})
		}
	}
	return was, err
}

// makeParents is locate that makes the directories it lacks.
func (t *txn) makeParents(who core.User, item Trashed, was []core.Entry, p core.Path) (place, error) {
	if err := checkPath(p); err != nil {
		return place{}, err
	}
	pl, err := t.root()
	if err != nil {
		return pl, err
	}
	for depth, name := range p.Names() {
		if !pl.exists() {
			if err := checkCreate(who, pl); err != nil {
				return pl, err
			}
			if pl.Entry, err = t.makeParent(who, item, was, pl, depth); err != nil {
				return pl, err
			}
		}
		if pl, err = t.step(who, pl, name); err != nil {
			return pl, err
		}
	}
	return pl, nil
}

// makeParent makes a missing directory. One that was above the file is made as
// it was, if who owned it or is an administrator. Any other belongs to who, or
// to the file's owner if who is an administrator, and is private unless
// everyone could reach the file.
func (t *txn) makeParent(who core.User, item Trashed, was []core.Entry, pl place, depth int) (core.Entry, error) {
	owner := who.Name
	if who.Admin {
		owner = item.Entry.Owner
	}
	e, err := t.newDir(owner, pl.dir)
	if err != nil {
		return e, err
	}
	if pl.path.Contains(item.Path.Dir()) && owns(who, was[depth-1]) {
		old := was[depth-1]
		e.Owner, e.Group, e.Mode = old.Owner, old.Group, old.Mode
		if old.Policy.Encrypt == core.On {
			e.Policy.Encrypt = core.On
			if err := t.index(pl.path, e); err != nil {
				return e, err
			}
		}
	} else if slices.ContainsFunc(was, restrictsAccess) {
		e.Mode = privateDirMode | e.Mode&setgid
	}
	return e, t.link(pl, e)
}

// checkSameOwners keeps a file out of a directory that another user has put in
// the place of its own, since that user could then delete or replace it.
func checkSameOwners(file core.Entry, was, now []core.Entry) error {
	for i, old := range was {
		dir := now[i]
		anyoneCould := old.Mode&(sticky|mayWrite) == mayWrite && !slices.ContainsFunc(was[:i+1], restrictsAccess)
		if dir.ID != old.ID && !anyoneCould && !slices.Contains([]core.UserName{old.Owner, file.Owner, Operator().Name}, dir.Owner) {
			return fault.New(fault.Conflict, "the directory %q was %s's, and is now another one that belongs to %s; say with --to where the file should go", dir.Name, old.Owner, dir.Owner)
		}
	}
	return nil
}

func restrictsAccess(dir core.Entry) bool { return dir.Mode&searchBits != searchBits }

// narrowedMode returns the file's mode, less the bits of those whom one of its
// former parents kept out and none of its new ones does.
func narrowedMode(file core.Entry, was, now []core.Entry) core.Mode {
	mode := file.Mode
	for _, old := range was {
		asStrict := func(dir core.Entry) bool {
			search := dir.Mode & searchBits
			if search == 0 {
				return dir.Owner == old.Owner || dir.Owner == file.Owner
			}
			return dir.Owner == old.Owner && dir.Group == old.Group && search&^old.Mode == 0
		}
		if !restrictsAccess(old) || slices.ContainsFunc(now, asStrict) {
			continue
		}
		mode &^= otherBits
		if old.Group != file.Group || old.Mode&searchBits&groupBits == 0 {
			mode &^= groupBits
		}
	}
	return mode
}
