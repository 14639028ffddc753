package namespace

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// Only an administrator may remove or rename a directory on which the operator has set a policy or a pin. Otherwise
// anyone could make another at that path that has none. An index of their paths lets a rename find one below it without
// a walk. The index is not journaled, and is built where it is missing.

const (
	indexBatch = 512
	// maxInspected bounds the entries of a directory that is moved under encryption.
	maxInspected = 10000
)

func hasPolicy(e core.Entry) bool { return e.IsDir && e.Policy != core.Policy{} }

// index adds p to the index if e, the entry now at p, has a policy, and otherwise removes it.
func (t *txn) index(p core.Path, e core.Entry) error {
	if hasPolicy(e) {
		return t.put(policyIndexKey(p), &record.Counter{})
	}
	return t.delete(policyIndexKey(p))
}

// policyDirsIn calls fn with each directory at or below p that has a policy. p is not the root.
func (s snapshot) policyDirsIn(p core.Path, fn func(core.Path) error) error {
	return s.reader.Scan(policyIndexKey(p), nil, func(key, _ []byte) error {
		return fn(core.Path(key[len(policyIndexPrefix) : len(key)-1]))
	})
}

// checkNoPolicy refuses to let a plain user remove or rename a directory that has a policy, or has one below it.
func (s snapshot) checkNoPolicy(who core.User, pl place) error {
	if who.Admin || !pl.IsDir {
		return nil
	}
	if hasPolicy(pl.Entry) {
		return denied("the operator has set a policy or a pin on this directory, so only an administrator may remove, rename or replace it")
	}
	return s.policyDirsIn(pl.path, func(core.Path) error {
		return denied("the operator has set a policy or a pin on a directory below this one, so only an administrator may rename it")
	})
}

// movePolicyIndex follows the rename of a directory.
func (t *txn) movePolicyIndex(from, to core.Path) error {
	var moved []core.Path
	err := t.policyDirsIn(from, func(p core.Path) error {
		moved = append(moved, p)
		return nil
	})
	for _, p := range moved {
		err = errors.Join(err, t.delete(policyIndexKey(p)), t.put(policyIndexKey(to+p[len(from):]), &record.Counter{}))
	}
	return err
}

// checkEncrypted refuses a plain user's move that would put bytes in clear where
// the operator wants them encrypted.
func (s snapshot) checkEncrypted(who core.User, source, target place) error {
	if who.Admin || source.inForce.Encrypt == core.On {
		return nil
	}
	above, err := s.find(Operator(), target.dir.path)
	if err != nil || above.inForce.Encrypt != core.On {
		return err
	}
	const advice = "files there must be encrypted, which a move does not do; copy it there instead"
	seen := 0
	return descend(Visit{Entry: source.Entry, Path: source.path}, 0, func(_ core.EntryID, v Visit) error {
		seen++
		if seen > maxInspected {
			return denied(advice)
		}
		if v.IsDir || v.Size == 0 {
			return nil
		}
		h, err := s.referredHeader(v.Version)
		if err == nil && len(h.GetKey()) == 0 {
			err = denied(advice)
		}
		return err
	}, func(dir core.EntryID, after string) ([]core.Entry, error) { return s.children(dir, after, walkPage) })
}

// buildIndex makes the index of a tree that has none.
func (n *Namespace) buildIndex(ctx context.Context) error {
	built, err := view(ctx, n, func(s snapshot) (uint64, error) { return s.counter(indexedKey) })
	if err != nil || built > 0 {
		return err
	}
	paths, err := view(ctx, n, snapshot.findPolicyDirs)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(paths, indexBatch) {
		err := n.update(ctx, func(t *txn) (err error) {
			for _, p := range batch {
				err = errors.Join(err, t.put(policyIndexKey(p), &record.Counter{}))
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return n.update(ctx, func(t *txn) error { return t.raise(1, indexedKey) })
}

// findPolicyDirs passes over damaged records, through which no path leads either.
func (s snapshot) findPolicyDirs() (paths []core.Path, err error) {
	type dir struct {
		id   core.EntryID
		path core.Path
	}
	root, err := s.root()
	if fault.Is(err, fault.Corrupt) {
		return nil, nil
	}
	var r record.Entry
	for queue := []dir{{root.ID, core.Root}}; err == nil && len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		prefix := entryKey(at.id, "")
		err = s.reader.Scan(prefix, nil, func(key, value []byte) error {
			if decode(key, value, &r) == nil && len(r.GetVersion()) == 0 {
				e := decodeEntry(string(bytes.TrimPrefix(key, prefix)), &r)
				queue = append(queue, dir{e.ID, at.path.Child(e.Name)})
				if hasPolicy(e) {
					paths = append(paths, at.path.Child(e.Name))
				}
			}
			return nil
		})
	}
	return paths, err
}
