package registry

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
)

func TestRevokingCancelsOnlyTheTokensThatMayHaveBeenUsed(t *testing.T) {
	f := newFixture(t)
	const early = "made before uses were recorded"
	f.must(f.store.Update(f.ctx, func(t kv.Txn) error { return put(t, joinKey(early), joinRecord{Expires: f.clock.Add(time.Hour)}) }))
	used, _, err := f.NewJoinSecret(f.ctx, time.Hour)
	f.must(err)
	unused, _, err := f.NewJoinSecret(f.ctx, time.Hour)
	f.must(err)
	veteran, first, second := Node{ID: core.NodeID{1}}, Node{ID: core.NodeID{2}}, Node{ID: core.NodeID{3}, Name: "second"}
	f.must(f.PutNode(f.ctx, veteran))
	for _, node := range []Node{first, second} {
		f.must(f.UseJoinSecret(f.ctx, used, node.ID))
		f.must(f.PutNode(f.ctx, node))
	}

	got, err := f.RevokeNode(f.ctx, first.ID)
	f.must(err)
	f.equal([]any{got.TokenUnknown, len(got.Cancelled), got.Cancelled[0].ID, got.Cancelled[0].Nodes}, []any{false, 1, JoinSecretID(used), []Node{second}})
	f.reopen()
	f.fails(f.UseJoinSecret(f.ctx, used, core.NodeID{4}), fault.Unauthenticated, "cancelled")
	f.must(f.CheckJoinSecret(f.ctx, early))

	got, err = f.RevokeNode(f.ctx, veteran.ID)
	f.must(err)
	f.equal(got.TokenUnknown, true)
	f.fails(f.CheckJoinSecret(f.ctx, early), fault.Unauthenticated, "cancelled")
	left, err := f.JoinTokens(f.ctx)
	f.must(err)
	f.equal([]any{len(left), left[0].ID}, []any{1, JoinSecretID(unused)})
}
