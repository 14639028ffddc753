package etcd

import (
	"context"
	"errors"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// LeaseLife is how long a leader that has gone silent keeps its place.
	LeaseLife  = 5 * time.Second
	renewEvery = 500 * time.Millisecond
	resignTime = 2 * time.Second
)

// Campaign returns a term if nobody leads, and otherwise the leader's addresses.
// It fails if etcd does not answer within LeaseLife.
func (c *Cluster) Campaign(ctx context.Context, addrs []string) (term *Term, leader []string, err error) {
	asking, cancel := context.WithTimeout(ctx, LeaseLife)
	defer cancel()
	if held, err := c.get(asking, leaderKey); err != nil {
		return nil, nil, explain(err)
	} else if held != nil && held.Lease == c.lastLease.Load() {
		c.revoke(clientv3.LeaseID(held.Lease))
		return nil, nil, nil
	} else if held != nil {
		return nil, strings.Fields(string(held.Value)), nil
	}
	lease, err := retry(asking, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return c.client.Grant(ctx, int64(LeaseLife/time.Second))
	})
	if err != nil {
		return nil, nil, explain(err)
	}
	key := c.prefix + leaderKey
	claim := clientv3.OpPut(key, strings.Join(addrs, " "), clientv3.WithLease(lease.ID))
	reply, err := c.txn(asking, absent(key), []clientv3.Op{claim, clientv3.OpGet(key)}, clientv3.OpGet(key))
	if err != nil {
		return nil, nil, explain(err)
	}
	held := reply.Responses[len(reply.Responses)-1].GetResponseRange().Kvs[0]
	if clientv3.LeaseID(held.Lease) != lease.ID {
		return nil, strings.Fields(string(held.Value)), nil
	}
	term = newTerm(c, lease.ID, held.CreateRevision)
	defer context.AfterFunc(ctx, func() { term.end(context.Cause(ctx)) })()
	if err := term.begin(); err != nil {
		return nil, nil, errors.Join(explain(err), term.Close())
	}
	return term, nil, nil
}

func (c *Cluster) revoke(lease clientv3.LeaseID) {
	ctx, cancel := context.WithTimeout(context.Background(), resignTime)
	defer cancel()
	_, _ = retry(ctx, func(ctx context.Context) (*clientv3.LeaseRevokeResponse, error) { return c.client.Revoke(ctx, lease) }) // or else it runs out
}

func errDeposed() error {
	return fault.New(fault.Unavailable, "this server no longer leads; try again")
}

func explain(err error) error {
	switch {
	case err == nil || fault.Message(err) != "":
		return err
	case isAny(err, rpctypes.ErrLeaseNotFound):
		return errDeposed()
	case isAny(err, rpctypes.ErrNoSpace):
		return fault.Wrap(fault.Unavailable, err, "etcd is full; raise its quota, or as its root user run etcdctl's compact and defrag, and then `etcdctl alarm disarm`. With --auto-compaction-retention=5m etcd drops its history itself")
	}
	return fault.Wrap(fault.Unavailable, err, "etcd has no quorum, or cannot be reached; try again")
}
