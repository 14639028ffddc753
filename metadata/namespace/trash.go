package namespace

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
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

// trash puts the version of the file at pl in the trash. The caller must remove or reuse the name.
func (t *txn) trash(who core.User, pl place) error {
	h, err := t.referredHeader(pl.Version)
	if err != nil {
		return err
	}
	h.State, h.Deleted = uint32(StateTrashed), encodeTime(t.now)
	if err := t.putHeader(pl.Version, h); err != nil {
		return err
	}
	r := &record.Trashed{Path: []byte(pl.path), Entry: encodeEntry(pl.Entry), Deleted: h.Deleted, By: []byte(who.Name)}
	if r.UptimeNanos, err = t.stamp(); err != nil {
		return err
	}
	parents, err := t.parents(pl.path)
	if err != nil {
		return err
	}
	for _, dir := range parents[:min(len(parents), maxParents)] {
		r.Parents = append(r.Parents, encodeEntry(dir))
	}
	return t.put(trashKey(t.now, pl.Version), r)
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
		page = append(page, decodeTrashed(&r))
		if len(page) == trashPage {
			return kv.ErrStop
		}
		return nil
	})
	return page, err
}

// takeFromTrash makes a version live. The caller must give it a name.
func (t *txn) takeFromTrash(id core.VersionID) (*record.Trashed, error) {
	h, err := t.header(id)
	if fault.Is(err, fault.NotFound) || err == nil && State(h.State) != StateTrashed {
		return nil, fault.New(fault.NotFound, "that version is not in the trash")
	} else if err != nil {
		return nil, err
	}
	var r record.Trashed
	key := trashKey(decodeTime(h.Deleted), id)
	if found, err := t.get(key, &r); err != nil {
		return nil, err
	} else if !found {
		return nil, damaged(key)
	}
	h.State, h.Deleted = uint32(StateLive), nil
	if h.GetScratch() { // its lifetime begins again, or it might be deleted at once, and for good
		if h.UptimeNanos, err = t.stamp(); err != nil {
			return nil, err
		}
	}
	if err := t.putHeader(id, h); err != nil {
		return nil, err
	}
	return &r, t.delete(key)
}

// PurgeTrash drops what was deleted before the given time, as an operator asks.
// A file's age is taken from the store's uptime, where its record has that. It
// returns how many it dropped, even with an error.
func (n *Namespace) PurgeTrash(ctx context.Context, before time.Time) (int, error) {
	age := n.now().Sub(before)
	cutoff := n.uptime() - age
	return n.dropTrash(ctx, func(_ *txn, r *record.Trashed) (bool, error) {
		stamp := time.Duration(r.GetUptimeNanos())
		return stamp < cutoff || stamp == 0 && decodeTime(r.GetDeleted()).Before(before), nil
	})
}

// ExpireTrash drops what has been in the trash for longer than life, by uptime.
// Unless thorough, it stops at the first file that has not; those after it are
// younger still, unless the clock has been set back.
func (n *Namespace) ExpireTrash(ctx context.Context, life time.Duration, thorough bool) (int, error) {
	return n.dropTrash(ctx, func(t *txn, r *record.Trashed) (bool, error) {
		due := t.isOlder(r.GetUptimeNanos(), life)
		if !due && !thorough {
			return false, kv.ErrStop
		}
		return due, nil
	})
}

// dropTrash works in bounded transactions.
func (n *Namespace) dropTrash(ctx context.Context, isDue func(*txn, *record.Trashed) (bool, error)) (int, error) {
	return n.sweep(ctx, trashPrefix, func(t *txn, key, value []byte) (bool, error) {
		var r record.Trashed
		if err := decode(key, value, &r); err != nil {
			return false, err
		}
		if due, err := isDue(t, &r); !due {
			return false, err
		}
		if err := t.delete(key); err != nil {
			return false, err
		}
		return true, t.dropVersion(decodeID(r.Entry.GetVersion()))
	})
}
