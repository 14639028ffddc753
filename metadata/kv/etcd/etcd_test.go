package etcd

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/kvtest"
)

func connect(b *testbed.Bed, addr, prefix string) *Cluster {
	c, err := Connect(b.Context(), Options{Endpoints: []string{"http://" + addr}, Prefix: prefix})
	b.Must(err)
	b.Cleanup(c.Close)
	return c
}

func lead(b *testbed.Bed, c *Cluster) (term *Term) {
	b.Until("it leads", func() (err error) {
		if term, _, err = c.Campaign(b.Context(), []string{"here"}); term == nil {
			return cmp.Or(err, errors.New("another leads"))
		}
		return nil
	})
	b.Cleanup(func() { _ = term.Close() })
	return term
}

func oneMember(t *testing.T) (*testbed.Bed, string) {
	t.Parallel()
	b := testbed.New(t)
	return b, b.Etcd(make([]*testbed.Host, 1))[0].Addr
}

func write(ctx context.Context, s kv.Store, pairs map[string][]byte) error {
	return s.Update(ctx, func(t kv.Txn) (err error) {
		for key, value := range pairs {
			if value == nil {
				err = cmp.Or(err, t.Delete([]byte(key)))
			} else {
				err = cmp.Or(err, t.Put([]byte(key), value))
			}
		}
		return err
	})
}

func holds(b *testbed.Bed, s kv.Store, want map[string][]byte) bool {
	got := map[string][]byte{}
	b.Must(s.View(b.Context(), func(r kv.Reader) error {
		return r.Scan(nil, nil, func(key, value []byte) error { got[string(key)] = value; return nil })
	}))
	return maps.EqualFunc(got, want, bytes.Equal)
}

func TestConformance(t *testing.T) {
	_, addr := oneMember(t)
	kvtest.Run(t, func(t *testing.T) kvtest.Opener {
		b := testbed.New(t)
		c := connect(b, addr, rand.Text())
		return func() (kv.Store, error) { return lead(b, c), nil }
	})
}

// huge is beyond etcd's limits on a request's size and on its operations.
func huge(seed uint64) map[string][]byte {
	pairs := map[string][]byte{}
	for i, size := range []core.Bytes{0, firstPart, firstPart + 1, firstPart + laterPart, 2*core.MiB + core.Bytes(seed%2)*core.MiB} {
		pairs[fmt.Sprint("long", i)], _ = io.ReadAll(testbed.Synthetic(seed, size))
	}
	for i := range 300 {
		pairs[fmt.Sprint(i)] = []byte{byte(seed)}
	}
	return pairs
}

// faulty stands between a cluster and etcd, for its transactions.
type faulty struct {
	etcdserverpb.KVClient
	txn func(send func() error) error
}

func (f faulty) Txn(ctx context.Context, r *etcdserverpb.TxnRequest, options ...grpc.CallOption) (reply *etcdserverpb.TxnResponse, err error) {
	err = f.txn(func() (err error) { reply, err = f.KVClient.Txn(ctx, r, options...); return err })
	return reply, err
}

func inject(c *Cluster, txn func(send func() error) error) {
	c.client.KV = clientv3.NewKVFromKVClient(faulty{clientv3.RetryKVClient(c.client), txn}, c.client)
}

func TestAHugeCommitIsWholeOrAbsentWhereverItsLeaderDies(t *testing.T) {
	b, addr := oneMember(t)
	c := connect(b, addr, "/")
	var left atomic.Int64
	inject(c, func(send func() error) error {
		if left.Add(-1) == 0 {
			return rpctypes.ErrGRPCPermissionDenied
		}
		return send()
	})
	term, held, outcomes := lead(b, c), map[string][]byte{}, map[bool]int{}
	for steps := uint64(1); ; steps++ {
		next := huge(steps)
		left.Store(int64(steps))
		err := write(t.Context(), term, next)
		left.Store(0)
		b.Must(term.Close())
		term = lead(b, c)
		applied := holds(b, term, next)
		if !applied && (err == nil || !holds(b, term, held)) {
			t.Fatalf("after %d steps and %v it holds neither the old nor the new", steps, err)
		}
		if outcomes[applied]++; applied {
			held = next
		}
		if err == nil {
			break
		}
	}
	if outcomes[true] < 3 || outcomes[false] < 3 {
		t.Errorf("the outcomes were %v", outcomes)
	}
	for key := range held {
		held[key] = nil
	}
	b.Must(write(t.Context(), term, held))
	rest, err := c.client.Get(t.Context(), "/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
	if b.Must(err); len(rest.Kvs) != 3 || term.Size() != 0 {
		t.Errorf("emptied, it has size %d and keys %v", term.Size(), rest.Kvs)
	}
}

func TestAWriteWhoseAnswerIsLostCountsOnce(t *testing.T) {
	b, addr := oneMember(t)
	c := connect(b, addr, "/")
	var calls atomic.Int64
	inject(c, func(send func() error) error {
		if err := send(); err != nil || calls.Add(1)%2 == 0 {
			return err
		}
		return status.Error(codes.Unavailable, "the answer was lost")
	})
	term := lead(b, c)
	b.Must(write(t.Context(), term, map[string][]byte{"a": {1}}))
	found, err := c.get(t.Context(), dataKey("a"))
	if b.Must(err); found.Version != 1 || calls.Load() < 6 {
		t.Errorf("written %d times in %d calls", found.Version, calls.Load())
	}
}

func TestADeposedLeaderCanNeitherWriteNorRead(t *testing.T) {
	b, addr := oneMember(t)
	c := connect(b, addr, "/")
	for name, try := range map[string]func(*Term) error{
		"write":   func(old *Term) error { return write(t.Context(), old, map[string][]byte{"a": {2}}) },
		"read":    func(old *Term) error { return old.View(t.Context(), func(kv.Reader) error { return nil }) },
		"refusal": func(old *Term) error { return old.Update(t.Context(), func(kv.Txn) error { return io.EOF }) },
	} {
		old := lead(b, c)
		if second, leader, err := c.Campaign(t.Context(), nil); second != nil || err != nil || !slices.Equal(leader, []string{"here"}) {
			t.Fatalf("a second campaign gave %v, %q, %v", second, leader, err)
		}
		// Its lease lives on, so only the fence can tell it.
		_, err := c.client.Delete(t.Context(), "/"+leaderKey)
		b.Must(err)
		next := lead(b, c)
		if err := try(old); !fault.Is(err, fault.Unavailable) || old.Context().Err() == nil {
			t.Errorf("its %s gave %v", name, err)
		}
		if b.Must(next.Close()); !holds(b, lead(b, c), map[string][]byte{}) {
			t.Errorf("its %s took effect", name)
		}
		_, err = c.client.Delete(t.Context(), "/"+leaderKey)
		b.Must(err)
	}
}

func TestAStoreLeavesOthersKeysAlone(t *testing.T) {
	b, addr := oneMember(t)
	inner, kept := connect(b, addr, "/m/redone/"), map[string][]byte{"a": {1}}
	first := lead(b, inner)
	b.Must(errors.Join(write(t.Context(), first, kept), first.Close()))
	b.Must(write(t.Context(), lead(b, connect(b, addr, "/m/")), huge(0)))
	if !holds(b, lead(b, inner), kept) {
		t.Error("they are gone")
	}
}

func TestHistoryIsCompacted(t *testing.T) {
	b, addr := oneMember(t)
	c := connect(b, addr, "/")
	term := lead(b, c)
	for i := range 2*compactAfter/(512*core.KiB) + 2 {
		b.Must(write(t.Context(), term, map[string][]byte{"a": bytes.Repeat([]byte{byte(i)}, 512<<10)}))
	}
	b.Until("an early revision is gone", func() error {
		if _, err := c.client.Get(t.Context(), "/", clientv3.WithRev(20)); !errors.Is(err, rpctypes.ErrCompacted) {
			return fmt.Errorf("reading it gave %v", err) //nolint:errorlint // it may be nil
		}
		return nil
	})
}

func TestANewerFormatIsRefusedAndTheClientsLogIsOurs(t *testing.T) {
	b, addr := oneMember(t)
	var log bytes.Buffer
	c, err := Connect(t.Context(), Options{Endpoints: []string{addr}, Prefix: "/", Log: zerolog.New(&log)})
	b.Must(err)
	defer c.Close()
	if _, _ = c.client.Get(t.Context(), "/", clientv3.WithRev(1<<40)); !strings.Contains(log.String(), `"from":"etcd client"`) || !strings.Contains(log.String(), "future revision") {
		t.Errorf("the log has %s", &log)
	}
	_, err = c.client.Put(t.Context(), "/"+formatKey, "2")
	b.Must(err)
	if _, err := Connect(t.Context(), Options{Endpoints: []string{addr}, Prefix: "/"}); !fault.Is(err, fault.Unsupported) {
		t.Errorf("got %v", err)
	}
}

// Each file in testdata has etcd's keys as an earlier Gleaner left them, in the middle of
// a long commit. When the layout changes, add one: NEW_FIXTURE=2 go test -run TestStoredLayouts
func TestStoredLayoutsStillOpen(t *testing.T) {
	b, addr := oneMember(t)
	first := map[string][]byte{"long": bytes.Repeat([]byte("ab"), 200<<10), "empty": {}, "gone": {1}, "\x00\xff": {2}}
	second := map[string][]byte{"gone": nil}
	for i := range 200 {
		second[fmt.Sprint(i)] = []byte{byte(i)}
	}
	type raw struct{ Key, Value []byte }
	if path := filepath.Join("testdata", os.Getenv("NEW_FIXTURE")+".json.gz"); os.Getenv("NEW_FIXTURE") != "" && !slices.Contains(b.Files("testdata"), filepath.Base(path)) {
		c := connect(b, addr, "/new/")
		var left atomic.Int64
		inject(c, func(send func() error) error {
			if left.Add(-1) == 0 {
				return rpctypes.ErrGRPCPermissionDenied
			}
			return send()
		})
		term := lead(b, c)
		b.Must(write(t.Context(), term, first))
		left.Store(4)
		_, _ = write(t.Context(), term, second), term.Close()
		var all []raw
		b.Must(c.scan(t.Context(), "", 100, func(key string, value []byte) error { all = append(all, raw{[]byte(key), value}); return nil }))
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		b.Must(errors.Join(json.NewEncoder(w).Encode(all), w.Close(), os.WriteFile(path, packed.Bytes(), 0o644)))
	}
	maps.Copy(first, second)
	delete(first, "gone")
	if len(b.Files("testdata")) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, name := range b.Files("testdata") {
		var all []raw
		r, err := gzip.NewReader(bytes.NewReader(b.ReadFile(filepath.Join("testdata", name))))
		b.Must(err)
		b.Must(json.NewDecoder(r).Decode(&all))
		filler := connect(b, addr, "/filler/")
		for _, record := range all {
			_, err := filler.client.Put(t.Context(), name+string(record.Key), string(record.Value))
			b.Must(err)
		}
		if !holds(b, lead(b, connect(b, addr, name)), first) {
			t.Errorf("%s does not open whole", name)
		}
	}
}

// stalledReads holds up every read from etcd until resume is closed.
type stalledReads struct {
	etcdserverpb.KVClient
	on      *atomic.Bool
	stalled chan<- struct{}
	resume  <-chan struct{}
}

func (s stalledReads) Range(ctx context.Context, r *etcdserverpb.RangeRequest, options ...grpc.CallOption) (*etcdserverpb.RangeResponse, error) {
	if s.on.Swap(false) {
		close(s.stalled)
		<-s.resume
	}
	return s.KVClient.Range(ctx, r, options...)
}

func TestAConfirmationHoldsUpNeitherWritesNorLocalReads(t *testing.T) {
	b, addr := oneMember(t)
	c := connect(b, addr, "/p/")
	on, stalled, resume := new(atomic.Bool), make(chan struct{}), make(chan struct{})
	c.client.KV = clientv3.NewKVFromKVClient(stalledReads{clientv3.RetryKVClient(c.client), on, stalled, resume}, c.client)
	term, local, nothing := lead(b, c), kv.WithLocalReads(b.Context()), func(kv.Reader) error { return nil }
	b.Until("the lease is renewed", func() error {
		if term.renewed.Load() == nil {
			return errors.New("not yet")
		}
		return nil
	})
	on.Store(true)
	unchanged := make(chan error)
	go func() { unchanged <- write(b.Context(), term, nil) }()
	<-stalled
	b.Must(write(b.Context(), term, map[string][]byte{"a": {1}}))
	b.Must(term.View(local, nothing))
	close(resume)
	b.Must(<-unchanged)

	c.revoke(term.lease)
	term.renewed.Store(new(time.Now().Add(-LeaseLife))) // as a process that was frozen finds it
	if err := term.View(local, nothing); !fault.Is(err, fault.Unavailable) {
		t.Fatalf("after the lease a local read got %v", err)
	}
}
