package namespace

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// PendingUpload is what an interrupted upload left. A user has at most one for
// each path. It is not listed and cannot be read.
type PendingUpload struct {
	Version Stored
	Base    core.VersionID // the file's version when the upload began; zero if none
	Saved   time.Time
}

// SavePending replaces who's pending upload of p, if who may write there. With
// the earlier one's id the version is rewritten; with another, the earlier is
// dropped. A zero Saved or Created means now.
func (n *Namespace) SavePending(ctx context.Context, who core.User, p core.Path, u PendingUpload) error {
	if err := checkVersion(u.Version); err != nil {
		return err
	}
	return n.update(ctx, func(t *txn) error {
		if _, err := t.writable(who, p); err != nil {
			return err
		}
		key, saved := pendingKey(who.Name, p), u.Saved
		if saved.IsZero() {
			saved = t.now
		}
		if err := t.supersedePending(key, u.Version, StatePending); err != nil {
			return err
		}
		stamp, err := t.stamp()
		if err != nil {
			return err
		}
		return t.put(key, &record.Pending{Version: u.Version.ID[:], Base: u.Base[:], Saved: encodeTime(saved), UptimeNanos: stamp})
	})
}

// supersedePending stores v, and ends the pending upload under key if there is
// one. Only that upload's version may have v's id already.
func (t *txn) supersedePending(key []byte, v Stored, state State) error {
	var r record.Pending
	found, err := t.get(key, &r)
	if err != nil {
		return err
	}
	if found && decodeID(r.Version) == v.ID {
		return t.rewritePending(key, v, state)
	}
	if found {
		if err := t.dropPending(key, &r); err != nil {
			return err
		}
	}
	for _, use := range [][]byte{versionKey(v.ID), deletableKey(v.ID)} {
		if value, err := t.reader.Get(use); err != nil {
			return err
		} else if value != nil {
			return fault.New(fault.Conflict, "this upload has already ended; begin another")
		}
	}
	return t.putVersion(v, state, nil)
}

func (t *txn) rewritePending(key []byte, v Stored, state State) error {
	old, err := t.referredHeader(v.ID)
	if err != nil {
		return err
	}
	// Forgetting the copy would leak it, and listing it as deletable could delete a later object of the same name.
	if old.Durable != nil && !proto.Equal(old.Durable, encodeCopy(v.Durable)) {
		return fault.New(fault.Conflict, "the durable tier holds this upload as it was; begin another")
	}
	if err := t.delete(key); err != nil {
		return err
	}
	return t.putVersion(v, state, old)
}

func (t *txn) dropPending(key []byte, r *record.Pending) error {
	if err := t.delete(key); err != nil {
		return err
	}
	return t.dropVersion(decodeID(r.Version))
}

// Pending returns who's pending upload of p, with chunks, or fault.NotFound.
func (n *Namespace) Pending(ctx context.Context, who core.User, p core.Path) (PendingUpload, error) {
	return view(ctx, n, func(s snapshot) (PendingUpload, error) {
		var r record.Pending
		if found, err := s.get(pendingKey(who.Name, p), &r); err != nil {
			return PendingUpload{}, err
		} else if !found {
			return PendingUpload{}, notFound()
		}
		id := decodeID(r.Version)
		h, err := s.referredHeader(id)
		if err != nil {
			return PendingUpload{}, err
		}
		v, err := s.withChunks(id, h)
		return PendingUpload{Version: v, Base: decodeID(r.Base), Saved: decodeTime(r.Saved)}, err
	})
}

// DropPending forgets who's pending upload of p. If there is none it returns
// nil at the cost of a read.
func (n *Namespace) DropPending(ctx context.Context, who core.User, p core.Path) error {
	key := pendingKey(who.Name, p)
	found, err := view(ctx, n, func(s snapshot) (bool, error) { return s.get(key, &record.Pending{}) })
	if err != nil || !found {
		return err
	}
	if err := checkWriter(who); err != nil {
		return err
	}
	return n.update(ctx, func(t *txn) error {
		var r record.Pending
		if found, err := t.get(key, &r); err != nil || !found {
			return err
		}
		return t.dropPending(key, &r)
	})
}

// Held is one of a user's pending uploads.
type Held struct {
	Path  core.Path
	Size  core.Bytes
	Saved time.Time
}

// AllPending returns who's pending uploads, newest first.
func (n *Namespace) AllPending(ctx context.Context, who core.User) ([]Held, error) {
	return view(ctx, n, func(s snapshot) (all []Held, err error) {
		prefix := pendingKey(who.Name, "")
		err = s.reader.Scan(prefix, nil, func(key, value []byte) error {
			var r record.Pending
			if err := decode(key, value, &r); err != nil {
				return err
			}
			h, err := s.referredHeader(decodeID(r.Version))
			all = append(all, Held{core.Path(key[len(prefix):]), core.Bytes(h.GetSize()), decodeTime(r.Saved)})
			return err
		})
		slices.SortFunc(all, func(a, b Held) int { return b.Saved.Compare(a.Saved) })
		return all, err
	})
}

// ExpirePendingAfter drops the uploads last saved more than life ago, by uptime, in bounded
// transactions. It returns how many it dropped, even with an error.
func (n *Namespace) ExpirePendingAfter(ctx context.Context, life time.Duration) (int, error) {
	return n.sweep(ctx, pendingPrefix, func(t *txn, key, value []byte) (bool, error) {
		var r record.Pending
		if err := decode(key, value, &r); err != nil || !t.isOlder(r.GetUptimeNanos(), life) {
			return false, err
		}
		return true, t.dropPending(key, &r)
	})
}

// ExpirePending is ExpirePendingAfter by the calendar: it drops the uploads last saved before the given time.
func (n *Namespace) ExpirePending(ctx context.Context, before time.Time) (int, error) {
	return n.sweep(ctx, pendingPrefix, func(t *txn, key, value []byte) (bool, error) {
		var r record.Pending
		if err := decode(key, value, &r); err != nil || !decodeTime(r.Saved).Before(before) {
			return false, err
		}
		return true, t.dropPending(key, &r)
	})
}
