package namespace

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// format numbers the layout of keys and records.
const format = 1

// Options may be left zero.
type Options struct {
	Now func() time.Time
	// Elapsed is the time since Open, by a clock that does not jump. It follows Now, if only that is set.
	Elapsed func() time.Duration
	// Changed is called once for each version whose record was made, changed
	// or removed: after the commit, before the operation returns, and outside
	// any lock or transaction. Calls from concurrent operations come in no
	// particular order, so it should read the version afresh. It is also
	// called when the storage failed and the commit's outcome is unknown.
	Changed func(core.VersionID)
	// CopyNeeded says whether a version's durable copy is still needed although
	// nothing refers to the version. If so it is retired rather than dropped.
	// It is called within transactions.
	CopyNeeded func(core.VersionID) bool
	// Journal keeps track of changes for Export.
	Journal bool
	// Mended hears of each flaw that Open mends, and Recency helps it choose between two names.
	Mended  func(Flaw, core.Path)
	Recency Recency
}

// Namespace is safe for concurrent use. It keeps nothing outside its store.
type Namespace struct {
	store      kv.Store
	now        func() time.Time
	changed    func(core.VersionID)
	copyNeeded func(core.VersionID) bool
	journal    bool
	change     atomic.Uint64

	uptimeBefore time.Duration
	elapsed      func() time.Duration
}

// Open returns the namespace in store, making an empty one if there is none.
// The caller still owns the store.
func Open(ctx context.Context, store kv.Store, options Options) (*Namespace, error) {
	n := &Namespace{store: store, now: options.Now, changed: func(core.VersionID) {}, copyNeeded: options.CopyNeeded, journal: options.Journal}
	if n.now == nil {
		n.now = time.Now
	}
	if n.copyNeeded == nil {
		n.copyNeeded = func(core.VersionID) bool { return false }
	}
	if err := n.startUptime(ctx, options); err != nil {
		return nil, err
	}
	err := n.update(ctx, func(t *txn) error {
		fresh, err := kv.ClaimFormat(t.writer, formatKey, format)
		if err != nil || !fresh {
			return err
		}
		id, err := t.newEntryID()
		if err != nil {
			return err
		}
		root := core.Entry{ID: id, IsDir: true, Owner: "root", Group: "root", Mode: sticky | 0o777, ModTime: t.now}
		return t.save(node{Entry: root, key: entryKey(0, ""), path: core.Root})
	})
	if err == nil {
		err = n.mend(ctx, options.Recency, options.Mended)
	}
	if err == nil {
		err = n.buildIndex(ctx)
	}
	if err != nil {
		return nil, err
	}
	if options.Changed != nil {
		n.changed = options.Changed
	}
	change, err := view(ctx, n, func(s snapshot) (uint64, error) { return s.counter(changeKey) })
	n.raiseChange(core.Change(change))
	return n, err
}
