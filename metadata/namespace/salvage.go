package namespace

import (
	"context"
	"crypto/rand"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/fault"
)

// LostAndFound is where a recovery puts versions whose names it could not find.
const LostAndFound core.Path = "/lost+found"

// Adopt gives a name in LostAndFound to each of the versions, which have none.
// Only operators may look there, since whose they were is not known.
func (n *Namespace) Adopt(ctx context.Context, ids []core.VersionID) error {
	err := n.makeLostAndFound(ctx)
	for i := 0; err == nil && i < len(ids); i++ {
		err = n.update(ctx, func(t *txn) error {
			pl, err := t.locate(Operator(), LostAndFound.Child(ids[i].String()))
			if err != nil {
				return err
			}
			h, err := t.header(ids[i])
			if err != nil {
				return err
			}
			e, err := t.newEntry(Operator().Name, pl.dir)
			if err != nil {
				return err
			}
			e.Size, e.Version, e.ModTime = core.Bytes(h.GetSize()), ids[i], decodeTime(h.GetCreated())
			e.Mode &^= groupBits | otherBits
			if err := t.charge(e.Owner, e.Size); err != nil {
				return err
			}
			return t.link(pl, e)
		})
	}
	return err
}

// makeLostAndFound first renames what a user may have made under that name.
func (n *Namespace) makeLostAndFound(ctx context.Context) error {
	e, err := n.Stat(ctx, Operator(), LostAndFound)
	if err == nil && (!e.IsDir || e.Owner != Operator().Name) {
		err = n.Rename(ctx, Operator(), LostAndFound, LostAndFound+core.Path("."+rand.Text()[:8]))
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
