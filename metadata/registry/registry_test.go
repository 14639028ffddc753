package registry

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
)

type fixture struct {
	*Registry
	t     *testing.T
	ctx   context.Context
	file  string
	clock time.Time
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, ctx: t.Context(), file: filepath.Join(t.TempDir(), "db"), clock: time.Unix(1e9, 0).UTC()}
	f.reopen()
	t.Cleanup(func() { f.must(f.store.Close()) })
	return f
}

func (f *fixture) reopen() {
	if f.Registry != nil {
		f.must(f.store.Close())
	}
	store, err := bolt.Open(f.file)
	f.must(err)
	f.Registry, err = Open(f.ctx, store, func() time.Time { return f.clock })
	f.must(err)
}

func (f *fixture) must(err error) {
	f.t.Helper()
	f.fails(err, "", "")
}

func (f *fixture) fails(err error, kind fault.Kind, phrase string) {
	f.t.Helper()
	if fault.KindOf(err) != kind || !strings.Contains(fault.Message(err), phrase) {
		f.t.Fatalf("got %v (%s), want kind %q and %q", err, fault.KindOf(err), kind, phrase)
	}
}

func (f *fixture) equal(got, want any) {
	f.t.Helper()
	if !reflect.DeepEqual(got, want) {
		f.t.Fatalf("got %+v, want %+v", got, want)
	}
}

func (f *fixture) notOnDisk(secret string) {
	f.t.Helper()
	data, err := os.ReadFile(f.file)
	f.must(err)
	f.equal(strings.Contains(string(data), secret), false)
}

func TestErasSurviveRestartButNotRollback(t *testing.T) {
	f := newFixture(t)
	cluster, first := f.Cluster(), f.Era()
	backup, err := os.ReadFile(f.file)
	f.must(err)
	f.reopen()
	second := f.Era()
	f.equal([]bool{first == second, f.KnowsEra(first), f.KnowsEra(second)}, []bool{false, true, true})
	f.must(f.store.Close())
	f.must(os.WriteFile(f.file, backup, 0o600))
	f.reopen()
	f.equal([]bool{f.KnowsEra(first), f.KnowsEra(second)}, []bool{true, false})
	f.equal(f.Cluster(), cluster)
	f.equal(newFixture(t).Cluster() == cluster, false)
}

func TestUnreadableRegistryIsRefused(t *testing.T) {
	for _, c := range []struct {
		key, value string
		kind       fault.Kind
	}{{formatKey, "2", fault.Unsupported}, {clusterKey, "{", fault.Corrupt}, {eraPrefix + "x", "", fault.Corrupt}} {
		f := newFixture(t)
		f.must(f.store.Update(f.ctx, func(t kv.Txn) error { return t.Put([]byte(c.key), []byte(c.value)) }))
		_, err := Open(f.ctx, f.store, nil)
		f.fails(err, c.kind, "")
	}
}

func TestNodes(t *testing.T) {
	f := newFixture(t)
	a, b := Node{ID: core.NodeID{1}, Name: "a", Joined: f.clock}, Node{ID: core.NodeID{2}, Name: "b", Joined: f.clock}
	f.must(errors.Join(f.PutNode(f.ctx, b), f.PutNode(f.ctx, a), f.PutNode(f.ctx, Node{ID: core.NodeID{3}})))
	b.Departed = true
	f.must(errors.Join(f.PutNode(f.ctx, b), f.RemoveNode(f.ctx, core.NodeID{3})))
	f.fails(f.PutNode(f.ctx, Node{Name: strings.Repeat("n", 256)}), fault.Invalid, "255")
	f.reopen()
	nodes, err := f.Nodes(f.ctx)
	f.must(err)
	f.equal(nodes, []Node{a, b})
}

func TestJoinSecretExpiresAndIsThenForgotten(t *testing.T) {
	f := newFixture(t)
	secret, expires, err := f.NewJoinSecret(f.ctx, time.Hour)
	f.must(err)
	f.equal(expires, f.clock.Add(time.Hour))
	f.notOnDisk(secret)
	f.reopen()
	f.must(f.CheckJoinSecret(f.ctx, secret))
	f.must(f.CheckJoinSecret(f.ctx, secret))
	f.fails(f.CheckJoinSecret(f.ctx, secret+"x"), fault.Unauthenticated, "`gleaner token`")
	for _, step := range []struct {
		wait   time.Duration
		phrase string
	}{{time.Hour, "expired"}, {expiredKept, "does not know"}} {
		f.clock = f.clock.Add(step.wait)
		_, _, err = f.NewJoinSecret(f.ctx, time.Hour)
		f.must(err)
		f.fails(f.CheckJoinSecret(f.ctx, secret), fault.Unauthenticated, step.phrase)
	}
	_, _, err = f.NewJoinSecret(f.ctx, 0)
	f.fails(err, fault.Invalid, "lifetime")
}

func TestJoinSecretsAreBounded(t *testing.T) {
	f := newFixture(t)
	f.must(f.store.Update(f.ctx, func(t kv.Txn) (err error) {
		for i := range maxJoinSecrets {
			err = errors.Join(err, put(t, joinKey(strconv.Itoa(i)), joinRecord{Expires: f.clock.Add(time.Hour)}))
		}
		return err
	}))
	_, _, err := f.NewJoinSecret(f.ctx, time.Hour)
	f.fails(err, fault.Limit, "")
	f.clock = f.clock.Add(time.Hour)
	_, _, err = f.NewJoinSecret(f.ctx, time.Hour)
	f.must(err)
}
