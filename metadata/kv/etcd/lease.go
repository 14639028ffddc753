package etcd

import (
	"context"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

// renew keeps the lease, and ends the term once that may have run out. Writes do not rely on it: etcd checks each.
func (t *Term) renew() {
	renewals := renewer{term: t}
	for renewed := time.Now(); pace.Sleep(t.ctx, renewEvery); {
		ctx, cancel := context.WithDeadline(t.ctx, renewed.Add(LeaseLife))
		_, err := retry(ctx, func(ctx context.Context) (struct{}, error) {
			renewed = time.Now()
			return struct{}{}, renewals.once(ctx)
		})
		cancel()
		if err != nil {
			t.end(explain(err))
			return
		}
		t.renewed.Store(new(renewed))
	}
}

// renewer keeps one stream for as long as it works, because etcd's client logs
// in again for each new one, and a login costs etcd a bcrypt and a write.
type renewer struct {
	term *Term
	// stream is nil after a failure. It ends with the term, or when closeStream is called.
	stream      etcdserverpb.Lease_LeaseKeepAliveClient
	closeStream context.CancelFunc
}

// once renews the lease, and gives the stream up if that fails or ctx ends first.
func (r *renewer) once(ctx context.Context) (err error) {
	var streamCtx context.Context
	if r.stream == nil {
		streamCtx, r.closeStream = context.WithCancel(clientv3.WithRequireLeader(r.term.ctx))
	}
	stop := context.AfterFunc(ctx, r.closeStream)
	defer func() {
		if inTime := stop(); err != nil || !inTime {
			r.closeStream()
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
