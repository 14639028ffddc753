package etcd

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

// Term is one server's time as leader, and the kv.Store for that long. Any write whose outcome cannot be learned ends
// it, so memory never differs from etcd.
type Term struct {
	*Cluster
	lease    clientv3.LeaseID
	revision int64
	// ctx ends with the term. Its cause is a fault.Unavailable.
	ctx     context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup
	close   func()

	// committed is never changed, only replaced.
	committed atomic.Pointer[tree]
	size      atomic.Int64
	// renewed is when the last renewal of the lease that succeeded was sent.
	renewed atomic.Pointer[time.Time]
	// space is nil until etcd has told its size.
	space             atomic.Pointer[Space]
	compactionRefused atomic.Bool
	// Neither queue has a buffer, so a request that has been received is also
	// accepted.
	updates       chan *update
	confirmations chan chan error
	closing       chan struct{}
	idle          chan struct{}

	// steps counts this term's writes. They and history belong to one goroutine.
	steps   uint64
	history history
}

func newTerm(c *Cluster, lease clientv3.LeaseID, revision int64) *Term {
	t := &Term{
		Cluster: c, lease: lease, revision: revision,
		updates: make(chan *update), confirmations: make(chan chan error), closing: make(chan struct{}),
		history: history{due: make(chan int64, 1), grown: make(chan struct{}, 1)},
	}
	t.ctx, t.end = context.WithCancelCause(context.Background())
	t.close = sync.OnceFunc(func() {
		close(t.closing)
		if t.idle != nil {
			<-t.idle
		}
		t.end(errDeposed())
		t.workers.Wait()
		t.lastLease.Store(int64(lease))
		t.revoke(lease)
	})
	return t
}

// begin finishes what the last leader left half done, and reads everything.
func (t *Term) begin() error {
	t.workers.Go(t.renew)
	if err := t.redo(); err != nil {
		return err
	}
	all, err := t.load()
	if err != nil {
		return err
	}
	t.committed.Store(all.Clone())
	t.idle = make(chan struct{})
	t.workers.Go(func() {
		defer close(t.idle)
		t.commitUntilClosed(all)
	})
	t.workers.Go(t.confirmUntilEnd)
	t.workers.Go(t.compactUntilEnd)
	t.workers.Go(t.measureUntilEnd)
	return nil
}

func (t *Term) load() (*tree, error) {
	const dataPage, morePage, atOnce = 8192, 64, 4
	var shards [256][]item
	var readers errgroup.Group
	readers.SetLimit(atOnce)
	for shard := range shards {
		readers.Go(func() error {
			return t.scan(t.ctx, dataPrefix+string([]byte{byte(shard)}), dataPage, func(key string, value []byte) error {
				shards[shard] = append(shards[shard], item{key, value})
				t.size.Add(int64(Footprint(key, value)))
				return nil
			})
		})
	}
	if err := readers.Wait(); err != nil {
		return nil, err
	}
	all := newTree()
	for _, next := range merged(shards[:]) { // in order, each goes where the last did
		all.ReplaceOrInsert(next)
	}
	return all, t.scan(t.ctx, morePrefix, morePage, func(key string, value []byte) error {
		start, found := all.Get(item{key: key[min(len(key), 4):]})
		if !found {
			return errDamaged()
		}
		all.ReplaceOrInsert(item{start.key, append(start.value, value...)})
		t.size.Add(int64(len(value)))
		return nil
	})
}

// merged sorts lists that are each in order.
func merged(lists [][]item) []item {
	if len(lists) == 1 {
		return lists[0]
	}
	a, b := merged(lists[:len(lists)/2]), merged(lists[len(lists)/2:])
	all := make([]item, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		if b[0].key < a[0].key {
			a, b = b, a
		}
		all, a = append(all, a[0]), a[1:]
	}
	return append(append(all, a...), b...)
}

// Context ends with the term.
func (t *Term) Context() context.Context { return t.ctx }

// Size is about what the data take in etcd, without their history.
func (t *Term) Size() core.Bytes { return core.Bytes(t.size.Load()) }

// Close implements kv.Store, and lets another server lead at once.
func (t *Term) Close() error {
	t.close()
	return nil
}

// View implements kv.Store.
func (t *Term) View(ctx context.Context, fn func(kv.Reader) error) error {
	if err := t.confirmRead(ctx); err != nil {
		return err
	}
	return fn(reader{t.committed.Load()})
}

// confirmRead is Confirm, except that a local read relies on the lease for as long as that cannot have run out.
func (t *Term) confirmRead(ctx context.Context) error {
	if renewed := t.renewed.Load(); kv.ReadsLocally(ctx) && renewed != nil && time.Since(*renewed) < LeaseLife {
		return cmp.Or(ctx.Err(), context.Cause(t.ctx))
	}
	return t.Confirm(ctx)
}

// Confirm returns nil if the term was still on at some time during the call.
// Callers share requests.
func (t *Term) Confirm(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	result := make(chan error, 1)
	for queue := t.confirmations; ; queue = nil {
		select {
		case queue <- result:
		case err := <-result:
			return err
		case <-t.ctx.Done():
			return context.Cause(t.ctx)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (t *Term) confirmUntilEnd() {
	for {
		var waiting []chan error
		select {
		case first := <-t.confirmations:
			waiting = append(waiting, first)
		case <-t.ctx.Done():
			return
		}
		for more := true; more; {
			select {
			case next := <-t.confirmations:
				waiting = append(waiting, next)
			default:
				more = false
			}
		}
		held, err := t.get(t.ctx, leaderKey)
		if err != nil || held == nil || held.CreateRevision != t.revision {
			t.end(cmp.Or(explain(err), errDeposed()))
		}
		for _, result := range waiting {
			result <- context.Cause(t.ctx)
		}
	}
}
