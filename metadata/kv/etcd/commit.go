package etcd

import (
	"cmp"
	"context"
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// A commit takes no further update beyond either limit, so that as a rule it is one step.
const batchUpdates, batchKeys = 1024, stepOps * 2 / 3

type update struct {
	fn  func(kv.Txn) error
	err error
	// unconfirmed tells that its batch changed nothing, so etcd has not shown that this server still leads.
	unconfirmed bool
	done        chan struct{}
}

// Update implements kv.Store.
func (t *Term) Update(ctx context.Context, fn func(kv.Txn) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	u := &update{fn: fn, done: make(chan struct{})}
	select {
	case t.updates <- u:
		<-u.done
	case <-t.ctx.Done():
		return context.Cause(t.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
	if u.unconfirmed { // here, so that other updates do not wait for it
		return cmp.Or(t.confirmRead(context.WithoutCancel(ctx)), u.err)
	}
	return u.err
}

// commitUntilClosed runs the updates in turn. Those that arrive during one write to etcd share the next.
func (t *Term) commitUntilClosed(all *tree) {
	for t.ctx.Err() == nil {
		var batch []*update
		select {
		case <-t.closing:
			return
		case <-t.ctx.Done():
			return
		case first := <-t.updates:
			batch = append(batch, first)
		}
		touched := map[string]struct{}{}
		for i := 0; i < len(batch); i++ {
			trial := &txn{tree: all.Clone()}
			if batch[i].err = batch[i].fn(trial); batch[i].err == nil {
				all = trial.tree
				for _, key := range trial.touched {
					touched[key] = struct{}{}
				}
			}
			if len(batch) < batchUpdates && len(touched) < batchKeys {
				select {
				case next := <-t.updates:
					batch = append(batch, next)
				default:
				}
			}
		}
		wrote, err := t.commit(all, touched)
		if err != nil {
			t.end(explain(err))
		}
		for _, u := range batch {
			if err != nil { // even fn's own error may come from data that is out of date
				u.err = context.Cause(t.ctx)
			}
			u.unconfirmed = err == nil && !wrote
			close(u.done)
		}
	}
}

func (t *Term) commit(all *tree, touched map[string]struct{}) (wrote bool, err error) {
	var changes []change
	var growth core.Bytes
	before := t.committed.Load()
	for key := range touched {
		old, _ := before.Get(item{key: key})
		now, _ := all.Get(item{key: key})
		if old.value != nil || now.value != nil {
			changes, growth = append(changes, changesFor(key, old.value, now.value)...), growth+Footprint(key, now.value)-Footprint(key, old.value)
		}
	}
	if len(changes) == 0 {
		return false, nil
	}
	if err := t.writeSteps(inSteps(changes)); err != nil {
		return false, err
	}
	t.committed.Store(all.Clone())
	t.size.Add(int64(growth))
	return true, nil
}

// writeSteps makes several steps atomic by first storing them under redoPrefix,
// so that the next leader can finish them.
func (t *Term) writeSteps(steps [][]change) error {
	if len(steps) == 1 {
		return t.write(t.opsFor(steps[0]...)...)
	}
	for i, step := range steps {
		changes := []change{{numbered(redoPrefix, i), packStep(step)}}
		if i == len(steps)-1 {
			changes = append(changes, change{redoKey, []byte{}})
		}
		if err := t.write(t.opsFor(changes...)...); err != nil {
			return err
		}
	}
	return t.apply(steps)
}

func (t *Term) apply(steps [][]change) error {
	for _, step := range steps {
		if err := t.write(t.opsFor(step...)...); err != nil {
			return err
		}
	}
	return t.write(clientv3.OpDelete(t.prefix+redoKey), clientv3.OpDelete(t.prefix+redoPrefix, clientv3.WithPrefix()))
}

// redo completes a commit that was written down whole, and forgets one that was not.
func (t *Term) redo() error {
	const page = 16
	var steps [][]change
	whole, err := t.get(t.ctx, redoKey)
	if whole != nil {
		err = t.scan(t.ctx, redoPrefix, page, func(_ string, packed []byte) error {
			step, err := unpackStep(packed)
			steps = append(steps, step)
			return err
		})
	}
	if err != nil {
		return err
	}
	return t.apply(steps)
}

func (t *Term) opsFor(changes ...change) (ops []clientv3.Op) {
	for _, c := range changes {
		t.history.add(max(Footprint(c.key, c.value), Footprint(c.key, []byte{}))) // a deletion takes room too
		if c.value == nil {
			ops = append(ops, clientv3.OpDelete(t.prefix+c.key))
		} else {
			ops = append(ops, clientv3.OpPut(t.prefix+c.key, string(c.value)))
		}
	}
	return ops
}

// write is the only way to change etcd. It takes effect at most once, and only within the term.
func (t *Term) write(ops ...clientv3.Op) error {
	key, name := t.prefix+stepKey, func(n uint64) string { return fmt.Sprintf("%d.%d", t.revision, n) }
	t.steps++
	conditions := []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(t.prefix+leaderKey), "=", t.revision)}
	if t.steps > 1 {
		conditions = append(conditions, clientv3.Compare(clientv3.Value(key), "=", name(t.steps-1)))
	} else { // a late repeat of a term's first step must not turn the count back
		last, err := t.get(t.ctx, stepKey)
		if err != nil {
			return err
		}
		conditions = append(conditions, clientv3.Compare(clientv3.ModRevision(key), "=", last.GetModRevision()))
	}
	reply, err := t.txn(t.ctx, conditions, append(ops, clientv3.OpPut(key, name(t.steps))), clientv3.OpGet(key))
	if err != nil {
		return err
	} else if !reply.Succeeded && string(firstValue(reply)) != name(t.steps) {
		return errDeposed()
	}
	t.history.add(Footprint(key, []byte(name(t.steps))))
	t.history.note(reply.Header.Revision, t.Quota())
	return nil
}
