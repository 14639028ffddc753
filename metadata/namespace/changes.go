package namespace

import (
	"bytes"
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// Each transaction that changes a record of the journal leaves a note under
// that record's key. So the notes survive a crash, and however long the durable
// tier is away there are no more of them than records.

func isJournaled(key []byte) bool {
	for _, prefix := range []string{entryPrefix, trashPrefix, usagePrefix} {
		if bytes.HasPrefix(key, []byte(prefix)) {
			return true
		}
	}
	return bytes.HasPrefix(key, []byte(versionPrefix)) && len(key) == len(versionKey(core.VersionID{}))
}

func (t *txn) noteChange(key []byte) {
	if _, noted := t.dirty[string(key)]; !noted && isJournaled(key) {
		t.dirty[string(key)] = ""
	}
}

// countChange ends a transaction. It returns 0 if no record that the journal
// keeps has changed.
func (t *txn) countChange(journal bool) (core.Change, error) {
	if len(t.dirty) == 0 {
		return 0, nil
	}
	change, err := t.counter(changeKey)
	if err != nil {
		return 0, err
	}
	change++
	for key, path := range t.dirty {
		if journal {
			if err := t.put([]byte(notePrefix+key), &record.Note{Change: change, Path: []byte(path)}); err != nil {
				return 0, err
			}
		}
	}
	return core.Change(change), t.put([]byte(changeKey), &record.Counter{Last: change})
}

func (s snapshot) counter(key string) (uint64, error) {
	var c record.Counter
	_, err := s.get([]byte(key), &c)
	return c.GetLast(), err
}

// Change returns the number of the last change that is on disk.
func (n *Namespace) Change() core.Change { return core.Change(n.change.Load()) }

func (n *Namespace) raiseChange(change core.Change) {
	for old := n.change.Load(); uint64(change) > old && !n.change.CompareAndSwap(old, uint64(change)); {
		old = n.change.Load()
	}
}

// Journaled returns the last change of which Exported has been told.
func (n *Namespace) Journaled(ctx context.Context) (core.Change, error) {
	change, err := view(ctx, n, func(s snapshot) (uint64, error) { return s.counter(journaledKey) })
	return core.Change(change), err
}

// Exported says that the journal holds every change up to this one.
func (n *Namespace) Exported(ctx context.Context, through core.Change) error {
	// The counter is stored before the notes are deleted, so that a journal that
	// is behind the counter is seen to need a snapshot.
	err := n.update(ctx, func(t *txn) error { return t.put([]byte(journaledKey), &record.Counter{Last: uint64(through)}) })
	if err != nil {
		return err
	}
	_, err = n.sweep(ctx, notePrefix, func(t *txn, key, value []byte) (bool, error) {
		var note record.Note
		if err := decode(key, value, &note); err != nil || core.Change(note.GetChange()) > through {
			return false, err
		}
		return true, t.delete(key)
	})
	return err
}

// Sync waits until every change that a read could have seen is on disk: a read can see a commit whose fsync is still
// under way. Call it before deleting or exporting anything because of what was read.
func (n *Namespace) Sync(ctx context.Context) error {
	var change uint64
	err := n.store.Update(ctx, func(t kv.Txn) (err error) {
		change, err = snapshot{t}.counter(changeKey)
		return err
	})
	if err == nil {
		n.raiseChange(core.Change(change))
	}
	return err
}
