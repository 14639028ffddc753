package namespace

import (
	"bytes"
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// A sweep ends its transaction at either limit, so that others get a turn.
const (
	sweepVersions = 256
	sweepWrites   = 2048
)

// snapshot reads records.
type snapshot struct{ reader kv.Reader }

// txn reads and writes records, and notes the versions that it touches.
type txn struct {
	snapshot
	writer     kv.Txn
	now        time.Time
	uptime     time.Duration
	copyNeeded func(core.VersionID) bool
	writes     int
	touched    map[core.VersionID]struct{}
	// dirty holds the keys of the journal's records that changed, with their paths.
	dirty map[string]core.Path
}

// view returns what fn makes of one snapshot, or else only an error.
func view[T any](ctx context.Context, n *Namespace, fn func(snapshot) (T, error)) (T, error) {
	var result, zero T
	err := n.store.View(ctx, func(r kv.Reader) (err error) {
		result, err = fn(snapshot{r})
		return err
	})
	if err != nil {
		return zero, err
	}
	return result, nil
}

// update is the only way in which the namespace changes. fn may run again.
func (n *Namespace) update(ctx context.Context, fn func(*txn) error) error {
	var touched map[core.VersionID]struct{}
	var change core.Change
	err := n.store.Update(ctx, func(w kv.Txn) (err error) {
		touched = nil
		t := &txn{snapshot: snapshot{w}, writer: w, now: n.now(), uptime: n.uptime(), copyNeeded: n.copyNeeded, touched: map[core.VersionID]struct{}{}}
		t.dirty = map[string]core.Path{}
		if err := fn(t); err != nil {
			return err
		}
		if change, err = t.countChange(n.journal); err == nil {
			touched = t.touched
		}
		return err
	})
	if err == nil {
		n.raiseChange(change)
	}
	// A commit that the storage failed may have taken effect all the same.
	for id := range touched {
		n.changed(id)
	}
	return err
}

// sweep walks the records under prefix in bounded transactions, and counts
// those that visit removed. visit may end the walk with kv.ErrStop.
func (n *Namespace) sweep(ctx context.Context, prefix string, visit func(t *txn, key, value []byte) (removed bool, err error)) (int, error) {
	var total int
	var after []byte
	for {
		var count int
		var resume []byte
		err := n.update(ctx, func(t *txn) error {
			count, resume = 0, nil
			seen := 0
			return t.reader.Scan([]byte(prefix), after, func(key, value []byte) error {
				removed, err := visit(t, key, value)
				if err != nil {
					return err
				}
				if removed {
					count++
				}
				seen++
				if seen == sweepVersions || t.writes >= sweepWrites {
					resume = bytes.Clone(key)
					return kv.ErrStop
				}
				return nil
			})
		})
		if err != nil {
			return total, err
		}
		total += count
		if resume == nil {
			return total, nil
		}
		after = resume
	}
}

func (s snapshot) get(key []byte, m proto.Message) (found bool, err error) {
	value, err := s.reader.Get(key)
	if err != nil || value == nil {
		return false, err
	}
	return true, decode(key, value, m)
}

// put skips a record that is already there, so that saving a long upload
// again writes only its new pages.
func (t *txn) put(key []byte, m proto.Message) error {
	value, err := encode(key, m)
	if err != nil {
		return err
	}
	if old, err := t.reader.Get(key); err != nil || bytes.Equal(old, value) {
		return err
	}
	t.writes++
	t.noteChange(key)
	return t.writer.Put(key, value)
}

func (t *txn) delete(key []byte) error {
	t.writes++
	t.noteChange(key)
	return t.writer.Delete(key)
}
