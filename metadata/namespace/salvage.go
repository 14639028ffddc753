package namespace

import (
	"context"
	"crypto/rand"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// LostAndFound is where a recovery puts versions whose names it could not find.
const LostAndFound core.Path = "/lost+found"

// Adopt gives a name in LostAndFound to each of the versions, which have none.
// Only operators may look there, since whose they were is not known.
func (n *Namespace) Adopt(ctx context.Context, ids []core.VersionID) error {
	err := n.makeLostAndFound(ctx)
	for i := 0; err == nil && i < len(ids); i++ {
		_, err = n.adopt(ctx, ids[i].String(), func(t *txn, in node) (core.Entry, error) { return t.entryFor(ids[i], in) })
	}
	return err
}

// adopt puts an entry in LostAndFound, under the name given unless that is taken.
func (n *Namespace) adopt(ctx context.Context, name string, entry func(t *txn, in node) (core.Entry, error)) (pl place, err error) {
	err = n.update(ctx, func(t *txn) (err error) {
		if pl, err = t.locate(Operator(), LostAndFound.Child(name)); err == nil && pl.exists() {
			pl, err = t.locate(Operator(), LostAndFound.Child(name+"."+rand.Text()[:8]))
		}
		if err != nil {
			return err
		}
		e, err := entry(t, pl.dir)
		if err != nil {
			return err
		}
		return t.link(pl, e)
	})
	return pl, err
}

// entryFor makes a version live, and returns an entry for it that the operator
// owns. No quota is applied.
func (t *txn) entryFor(id core.VersionID, in node) (core.Entry, error) {
	h, err := t.header(id)
	if err != nil {
		return core.Entry{}, err
	}
	h.State, h.Deleted = uint32(StateLive), nil
	if err := t.putHeader(id, h); err != nil {
		return core.Entry{}, err
	}
	e, err := t.newEntry(Operator().Name, in)
	if err != nil {
		return e, err
	}
	e.Size, e.Version, e.ModTime = core.Bytes(h.GetSize()), id, decodeTime(h.GetCreated())
	e.Mode &^= groupBits | otherBits
	return e, t.changeUsage(e.Owner, func(r *record.Usage) error {
		r.Used += h.GetSize()
		return nil
	})
}

// makeLostAndFound first renames what a user may have made under that name.
func (n *Namespace) makeLostAndFound(ctx context.Context) error {
	e, err := n.Stat(ctx, Operator(), LostAndFound)
	if err == nil && (!e.IsDir || e.Owner != Operator().Name) {
		err = n.rename(ctx, Operator(), LostAndFound, LostAndFound+core.Path("."+rand.Text()[:8]))
	}
	if err == nil || fault.Is(err, fault.NotFound) {
		err = n.Mkdir(ctx, Operator(), LostAndFound)
	}
	if err != nil && !fault.Is(err, fault.Exists) {
		return err
	}
	return n.SetAttributes(ctx, Operator(), LostAndFound, core.Attributes{Mode: new(privateDirMode), ModTime: new(n.now())})
}

// TrashRetired puts a retired version in the trash, as an earlier state of the file at p.
func (n *Namespace) TrashRetired(ctx context.Context, id core.VersionID, p core.Path) error {
	return n.update(ctx, func(t *txn) error {
		pl, err := t.find(Operator(), p)
		if err != nil {
			return err
		}
		h, err := t.header(id)
		if err != nil || State(h.GetState()) != StateRetired {
			return err
		}
		pl.Version, pl.Size, pl.ModTime = id, core.Bytes(h.GetSize()), decodeTime(h.GetCreated())
		return t.trash(Operator(), pl)
	})
}
