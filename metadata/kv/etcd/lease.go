package etcd

import (
	"context"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// renew ends the term once the lease may have run out. That only makes it prompt: safety rests on etcd's own checks.
func (t *Term) renew() {
	renewals := renewer{term: t}
	for renewed := time.Now(); pace.Sleep(t.ctx, renewEvery); {
		ctx, cancel := context.WithDeadline(t.ctx, renewed.Add(LeaseLife))
		_, err := insist(ctx, func(ctx context.Context) (struct{}, error) {
			renewed = time.Now()
			return struct{}{}, renewals.once(ctx)
		})
		cancel()
		if err != nil {
			t.end(explain(err))
		}
	}
}

// renewer keeps one stream for as long as it works, because etcd's client logs
// in again for each new one, and a login costs etcd a bcrypt and a write.
type renewer struct {
	term *Term
	// stream is nil after a failure. It ends with the term, or when hangUp is called.
	stream etcdserverpb.Lease_LeaseKeepAliveClient
	hangUp context.CancelFunc
}

// once renews the lease, and gives the stream up if that fails or ctx ends first.
func (r *renewer) once(ctx context.Context) (err error) {
	var streamCtx context.Context
	if r.stream == nil {
		streamCtx, r.hangUp = context.WithCancel(clientv3.WithRequireLeader(r.term.ctx))
	}
	stop := context.AfterFunc(ctx, r.hangUp)
	defer func() {
		if inTime := stop(); err != nil || !inTime {
			r.hangUp()
			r.stream = nil
		}
	}()
	if r.stream == nil {
		if r.stream, err = clientv3.RetryLeaseClient(r.term.client).LeaseKeepAlive(streamCtx); err != nil {
			return err
		}
	}
	_ = r.stream.Send(&etcdserverpb.LeaseKeepAliveRequest{ID: int64(r.term.lease)}) // Recv has the cause of a failure
	reply, err := r.stream.Recv()
	if err == nil && reply.GetTTL() <= 0 {
		return rpctypes.ErrGRPCLeaseNotFound
	}
	return err
}
