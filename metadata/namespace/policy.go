package namespace

import (
	"context"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// walkPage is how many entries of each directory a walk holds in memory.
const walkPage = 1024

// Operator returns the user as whom the operator acts.
func Operator() core.User { return core.User{Name: "root", Admin: true} }

// PolicyAt returns the policy in force at p, whose last name need not exist.
func (n *Namespace) PolicyAt(ctx context.Context, p core.Path) (core.Policy, error) {
	return view(ctx, n, func(s snapshot) (core.Policy, error) {
		pl, err := s.locate(Operator(), p)
		return pl.inForce, err
	})
}

// SetPolicy changes the policy set at p. change may run more than once.
func (n *Namespace) SetPolicy(ctx context.Context, p core.Path, change func(*core.Policy)) error {
	return n.update(ctx, func(t *txn) error {
		pl, err := t.find(Operator(), p)
		if err != nil {
			return err
		}
		change(&pl.Policy)
		if !pl.IsDir && pl.Policy != (core.Policy{Pinned: pl.Policy.Pinned}) {
			return fault.New(fault.NotDir, "a policy is set on a directory")
		}
		if err := checkPolicy(pl.Policy); err != nil {
			return err
		}
		if pl.IsDir {
			if err := t.index(pl.path, pl.Entry); err != nil {
				return err
			}
		}
		return t.save(pl.node)
	})
}

func checkPolicy(p core.Policy) error {
	switch {
	case p.Replicas < 0 || p.Replicas > core.MaxReplicas:
		return fault.New(fault.Invalid, "replicas are from 1 to %d", core.MaxReplicas)
	case p.Width < 0 || p.Width > core.MaxWidth:
		return fault.New(fault.Invalid, "a stripe's width is from 1 to %d", core.MaxWidth)
	case p.Write != "" && p.Write != core.Optimistic && p.Write != core.Pessimistic && p.Write != core.Scratch:
		return fault.New(fault.Invalid, "the write modes are optimistic, pessimistic and scratch")
	case p.Striping != "" && p.Striping != core.RoundRobin && p.Striping != core.Predictive && p.Striping != core.Asymmetric:
		return fault.New(fault.Invalid, "the kinds of striping are round-robin, predictive and asymmetric")
	case p.Encrypt != "" && p.Encrypt != core.On && p.Encrypt != core.Off:
		return fault.New(fault.Invalid, "encryption is on or off")
	case p.Imports != "" && p.Imports != core.Whole && p.Imports != core.Prefix && p.Imports != core.Durable:
		return fault.New(fault.Invalid, "imports are kept whole, by prefix, or durable")
	case p.Lifetime < 0 || (p.Lifetime > 0 && p.Write != core.Scratch):
		return fault.New(fault.Invalid, "a lifetime goes with the write mode scratch, set on the same directory")
	}
	return nil
}

// Visit is one entry of a walk.
type Visit struct {
	core.Entry
	Path    core.Path
	InForce core.Policy
}

// Walk visits p and all below it, parents first, outside any transaction. What
// changes meanwhile may be missed.
func (n *Namespace) Walk(ctx context.Context, p core.Path, visit func(Visit) error) error {
	top, err := view(ctx, n, func(s snapshot) (place, error) { return s.find(Operator(), p) })
	if err != nil {
		return err
	}
	return descend(Visit{top.Entry, p, top.inForce}, 0, func(_ core.EntryID, v Visit) error { return visit(v) },
		func(dir core.EntryID, after string) ([]core.Entry, error) {
			return view(ctx, n, func(s snapshot) ([]core.Entry, error) { return s.children(dir, after, walkPage) })
		})
}

func descend(v Visit, parent core.EntryID, visit func(parent core.EntryID, v Visit) error, children func(core.EntryID, string) ([]core.Entry, error)) error {
	if err := visit(parent, v); err != nil || !v.IsDir {
		return err
	}
	for after := ""; ; {
		page, err := children(v.ID, after)
		if err != nil {
			return err
		}
		for _, e := range page {
			if err := descend(Visit{e, v.Path.Child(e.Name), e.Policy.Under(v.InForce)}, v.ID, visit, children); err != nil {
				return err
			}
		}
		if len(page) < walkPage {
			return nil
		}
		after = page[len(page)-1].Name
	}
}

// Keeping is how a version is kept, as its policy last said.
type Keeping struct {
	Replicas int // how many of each chunk are wanted
	// Scratch versions are never flushed. For Pinned versions, only replicas that
	// are online count.
	Scratch, Pinned bool
	Code            core.Code
	Imports         core.Imports
}

// SetKeeping changes a few versions at once. It passes over those that are
// gone, never turns a version into scratch, and keeps the code of one whose
// parity has been made.
func (n *Namespace) SetKeeping(ctx context.Context, changes map[core.VersionID]Keeping) error {
	return n.update(ctx, func(t *txn) error {
		for id, k := range changes {
			h, err := t.header(id)
			if fault.Is(err, fault.NotFound) {
				continue
			} else if err != nil {
				return err
			}
			h.Replicas, h.Scratch, h.Pinned = uint32(k.Replicas), k.Scratch && h.Scratch, k.Pinned
			h.Imports = string(k.Imports)
			if h.ParityCount == 0 {
				h.Code = encodeCode(k.Code)
			}
			if err := t.putHeader(id, h); err != nil {
				return err
			}
		}
		return nil
	})
}

// ExpireScratch deletes the file at p, bypassing the trash, if it still is that
// scratch version and has outlived the lifetime in force there, by uptime.
func (n *Namespace) ExpireScratch(ctx context.Context, p core.Path, id core.VersionID) error {
	expired := func(s snapshot) (pl place, due bool, err error) {
		if pl, err = s.find(Operator(), p); err != nil || pl.Version != id {
			return pl, false, nil //nolint:nilerr // it has been moved or replaced
		}
		h, err := s.referredHeader(id)
		life := pl.inForce.Lifetime
		return pl, err == nil && h.Scratch && !pl.inForce.Pinned && life > 0 && n.uptime()-time.Duration(h.GetUptimeNanos()) >= life, err
	}
	due, err := view(ctx, n, func(s snapshot) (bool, error) {
		_, due, err := expired(s)
		return due, err
	})
	if !due {
		return err
	}
	return n.update(ctx, func(t *txn) error {
		pl, due, err := expired(t.snapshot)
		if !due {
			return err
		}
		if err := t.charge(pl.Owner, -pl.Size); err != nil {
			return err
		}
		if err := t.dropVersion(id); err != nil {
			return err
		}
		return t.unlink(pl)
	})
}
