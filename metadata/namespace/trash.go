package namespace

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// trashPage is how many items Trash reads at a time.
const trashPage = 512

// Trashed is a file as it was when it was deleted or replaced.
type Trashed struct {
	Path    core.Path
	Entry   core.Entry
	Deleted time.Time
	By      core.UserName
}

func decodeTrashed(r *record.Trashed) Trashed {
	p := core.Path(r.Path)
	return Trashed{Path: p, Entry: decodeEntry(p.Base(), r.Entry), Deleted: decodeTime(r.Deleted), By: core.UserName(r.By)}
}

// trash takes over the version of the file at pl. The name is the caller's.
func (t *txn) trash(who core.User, pl place) error {
	h, err := t.referredHeader(pl.Version)
	if err != nil {
		return err
	}
	h.State, h.Deleted = uint32(StateTrashed), encodeTime(t.now)
	if err := t.putHeader(pl.Version, h); err != nil {
		return err
	}
	return t.put(trashKey(t.now, pl.Version), &record.Trashed{
		Path: []byte(pl.path), Entry: encodeEntry(pl.Entry), Deleted: h.Deleted, By: []byte(who.Name),
	})
}

// Trash calls fn with everyone's trash, oldest first. fn runs outside any
// transaction, so it may be slow and may call the namespace.
func (n *Namespace) Trash(ctx context.Context, fn func(Trashed) error) error {
	var after []byte
	for {
		page, err := view(ctx, n, func(s snapshot) ([]Trashed, error) { return s.trashAfter(after) })
		if err != nil {
			return err
		}
		for _, item := range page {
			if err := fn(item); err != nil {
				return err
			}
		}
		if len(page) < trashPage {
			return nil
		}
		last := page[len(page)-1]
		after = trashKey(last.Deleted, last.Entry.Version)
	}
}

func (s snapshot) trashAfter(after []byte) ([]Trashed, error) {
	var page []Trashed
	var r record.Trashed
	err := s.reader.Scan([]byte(trashPrefix), after, func(key, value []byte) error {
		if err := decode(key, value, &r); err != nil {
			return err
		}
		if page = append(page, decodeTrashed(&r)); len(page) == trashPage {
			return kv.ErrStop
		}
		return nil
	})
	return page, err
}

// Untrash makes a trashed version a file again, at its old path if to is
// empty. Its owner, whoever deleted it and administrators may do so. The file
// has its old attributes and a new id, since the file that replaced it may
// have kept the old one. Missing parents are made; those that an administrator
// makes belong to the file's owner.
func (n *Namespace) Untrash(ctx context.Context, who core.User, id core.VersionID, to core.Path) error {
	return n.update(ctx, func(t *txn) error {
		item, err := t.takeFromTrash(id)
		if err != nil {
			return err
		}
		if !owns(who, item.Entry) && who.Name != item.By {
			return denied("only its owner or whoever deleted it may restore a file")
		}
		if to != "" {
			item.Path = to
		}
		owner := who.Name
		if who.Admin {
			owner = item.Entry.Owner
		}
		pl, err := t.makeParents(who, owner, item.Path)
		if err != nil {
			return err
		}
		if err := checkCreate(who, pl); err != nil {
			return err
		}
		if item.Entry.ID, err = t.newEntryID(); err != nil {
			return err
		}
		if err := t.charge(item.Entry.Owner, item.Entry.Size); err != nil {
			return err
		}
		return t.link(pl, item.Entry)
	})
}

// takeFromTrash makes a version live. The caller must give it a name.
func (t *txn) takeFromTrash(id core.VersionID) (Trashed, error) {
	h, err := t.header(id)
	if fault.Is(err, fault.NotFound) || err == nil && State(h.State) != StateTrashed {
		return Trashed{}, fault.New(fault.NotFound, "that version is not in the trash")
	} else if err != nil {
		return Trashed{}, err
	}
	var r record.Trashed
	key := trashKey(decodeTime(h.Deleted), id)
	if found, err := t.get(key, &r); err != nil {
		return Trashed{}, err
	} else if !found {
		return Trashed{}, damaged(key)
	}
	h.State, h.Deleted = uint32(StateLive), nil
	if err := t.putHeader(id, h); err != nil {
		return Trashed{}, err
	}
	return decodeTrashed(&r), t.delete(key)
}

// makeParents is locate that makes the directories it lacks.
func (t *txn) makeParents(who core.User, owner core.UserName, p core.Path) (place, error) {
	if err := checkPath(p); err != nil {
		return place{}, err
	}
	pl, err := t.root()
	if err != nil {
		return pl, err
	}
	for _, name := range p.Names() {
		if !pl.exists() {
			if err := checkCreate(who, pl); err != nil {
				return pl, err
			}
			if pl.Entry, err = t.mkdir(owner, pl); err != nil {
				return pl, err
			}
		}
		if pl, err = t.step(who, pl, name); err != nil {
			return pl, err
		}
	}
	return pl, nil
}

// PurgeTrash drops what was deleted before the given time, in bounded
// transactions. It returns how many it dropped, even with an error.
func (n *Namespace) PurgeTrash(ctx context.Context, before time.Time) (int, error) {
	return n.sweep(ctx, trashPrefix, func(t *txn, key, value []byte) (bool, error) {
		var r record.Trashed
		if err := decode(key, value, &r); err != nil {
			return false, err
		}
		if !decodeTime(r.Deleted).Before(before) {
			return false, kv.ErrStop
		}
		if err := t.delete(key); err != nil {
			return false, err
		}
		return true, t.dropVersion(decodeID(r.Entry.GetVersion()))
	})
}
