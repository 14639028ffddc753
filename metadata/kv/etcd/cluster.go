package etcd

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
)

const (
	connectTime = 10 * time.Second
	// firstTry, the time allowed for a request's first try, is short because the
	// next try goes to another member. Each try that times out gives the next
	// half as long again.
	firstTry, retryPause = time.Second, 50 * time.Millisecond
	// requestTime bounds all tries of one request.
	requestTime = time.Minute
)

// Options say where etcd is.
type Options struct {
	Endpoints []string
	// Prefix begins every key.
	Prefix string
	// TLS is nil for the system's authorities and no certificate of our own.
	TLS            *tls.Config
	User, Password string
	// Quota is etcd's, if known.
	Quota core.Bytes
	Log   zerolog.Logger
}

// Cluster is a connection to etcd. It is safe for concurrent use.
type Cluster struct {
	client *clientv3.Client
	// logins is nil without a password.
	logins *clientv3.Client
	prefix string
	quota  core.Bytes
	// lastLease is the lease of our last term, which etcd may not have heard the end of.
	lastLease atomic.Int64
	log       zerolog.Logger
}

// Connect fails unless etcd answers, with a quorum, and the prefix is in a format that we know.
func Connect(ctx context.Context, o Options) (*Cluster, error) {
	logs := &logCore{log: o.Log}
	c := &Cluster{prefix: o.Prefix, quota: o.Quota, log: o.Log}
	err := c.dial(clientv3.Config{
		Endpoints: o.Endpoints, TLS: o.TLS, Username: o.User, Password: o.Password, Logger: zap.New(logs),
		DialTimeout: connectTime, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 2 * time.Second,
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{
			Backoff: backoff.Config{BaseDelay: retryPause, Multiplier: 2, MaxDelay: firstTry}, MinConnectTimeout: connectTime,
		})},
	})
	if err == nil {
		if err = c.claimFormat(ctx); err != nil {
			c.Close()
		}
	}
	switch {
	case err == nil:
		return c, nil
	case fault.Is(err, fault.Unsupported):
		return nil, err
	case isAny(err, rpctypes.ErrNoSpace):
		return nil, explain(err)
	case refusesLogin(err):
		return nil, fault.Wrap(fault.Permission, err, "etcd refuses; give --etcd-user and --etcd-password-file of a user who may read and write %s", o.Prefix)
	}
	return nil, fault.Wrap(fault.Unavailable, cmp.Or(logs.lastError(), err), "cannot use etcd at %s; check that most of its members are up, and --etcd-ca, --etcd-cert and --etcd-key", strings.Join(o.Endpoints, ", "))
}

// dial gives later logins a connection of their own, which carries no token. etcd 3.4
// refuses a login that comes with a token that has expired, and the client would send it.
func (c *Cluster) dial(config clientv3.Config) (err error) {
	if c.client, err = clientv3.New(config); err != nil || config.Username == "" {
		return err
	}
	config.Username, config.Password = "", ""
	if c.logins, err = clientv3.New(config); err != nil {
		c.Close()
		return err
	}
	c.client.Auth = c.logins.Auth
	return nil
}

func (c *Cluster) claimFormat(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, connectTime)
	defer cancel()
	key := c.prefix + formatKey
	reply, err := c.txn(ctx, absent(key), []clientv3.Op{clientv3.OpPut(key, format)}, clientv3.OpGet(key))
	if err == nil && !reply.Succeeded && string(firstValue(reply)) != format {
		return fault.New(fault.Unsupported, "the metadata in etcd has format %.20q, and this Gleaner reads format %s; upgrade it, or choose another --etcd-prefix", firstValue(reply), format)
	}
	return err
}

// Close closes the connection. Close any Term first.
func (c *Cluster) Close() {
	_ = c.client.Close()
	if c.logins != nil {
		_ = c.logins.Close()
	}
}

func refusesLogin(err error) bool {
	return isAny(err, rpctypes.ErrAuthFailed, rpctypes.ErrPermissionDenied, rpctypes.ErrUserEmpty)
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(rpctypes.Error(err), target) })
}

// retry repeats a request, which must be safe to repeat, until etcd gives a final answer.
func retry[Reply any](ctx context.Context, request func(context.Context) (Reply, error)) (Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	for timeout := firstTry; ; {
		try, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), timeout)
		reply, err := request(try)
		if try.Err() != nil {
			timeout += timeout / 2
		}
		cancel()
		final := refusesLogin(err) || isAny(err, rpctypes.ErrNoSpace, rpctypes.ErrTooManyOps, rpctypes.ErrRequestTooLarge, rpctypes.ErrLeaseNotFound, rpctypes.ErrCompacted)
		if err == nil || final || !pace.Sleep(ctx, retryPause) {
			return reply, err
		}
	}
}

func (c *Cluster) txn(ctx context.Context, conditions []clientv3.Cmp, then []clientv3.Op, otherwise ...clientv3.Op) (*clientv3.TxnResponse, error) {
	return retry(ctx, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return c.client.Txn(ctx).If(conditions...).Then(then...).Else(otherwise...).Commit()
	})
}

func absent(key string) []clientv3.Cmp {
	return []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", 0)}
}

func firstValue(reply *clientv3.TxnResponse) []byte {
	if found := reply.Responses[0].GetResponseRange().GetKvs(); len(found) > 0 {
		return found[0].Value
	}
	return nil
}

// get returns nil for a key that is not there.
func (c *Cluster) get(ctx context.Context, key string) (*mvccpb.KeyValue, error) {
	reply, err := retry(ctx, func(ctx context.Context) (*clientv3.GetResponse, error) { return c.client.Get(ctx, c.prefix+key) })
	if err != nil || len(reply.Kvs) == 0 {
		return nil, err
	}
	return reply.Kvs[0], nil
}

// scan calls fn for each key under prefix, with the prefix removed.
func (c *Cluster) scan(ctx context.Context, prefix string, page int64, fn func(key string, value []byte) error) error {
	prefix = c.prefix + prefix
	for from, more := prefix, true; more; {
		reply, err := retry(ctx, func(ctx context.Context) (*clientv3.GetResponse, error) {
			return c.client.Get(ctx, from, clientv3.WithRange(clientv3.GetPrefixRangeEnd(prefix)), clientv3.WithLimit(page))
		})
		if err != nil {
			return err
		}
		for _, found := range reply.Kvs {
			if err := fn(string(found.Key[len(prefix):]), append([]byte{}, found.Value...)); err != nil {
				return err
			}
			from = string(found.Key) + "\x00"
		}
		more = reply.More
	}
	return nil
}

// Peek reads a short value without leading. It returns nil for a key that is not there.
func (c *Cluster) Peek(ctx context.Context, key string) ([]byte, error) {
	found, err := c.get(ctx, dataKey(key))
	if found == nil {
		return nil, err
	}
	return found.Value, nil
}
