package registry

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestAMergeBringsNoForgottenBenefactorBack(t *testing.T) {
	journal, backup := newFixture(t), newFixture(t)
	before, after := backup.clock.Add(-time.Hour), backup.clock.Add(time.Hour)
	shared, forgotten := Node{ID: core.NodeID{1}, Joined: before}, Node{ID: core.NodeID{2}, Joined: before}
	revoked, newcomer := Node{ID: core.NodeID{3}, Joined: before, Revoked: true}, Node{ID: core.NodeID{4}, Joined: after}
	for _, node := range []Node{shared, forgotten, revoked, newcomer} {
		backup.must(backup.PutNode(backup.ctx, node))
	}
	shared.Draining = true
	journal.must(journal.PutNode(journal.ctx, shared))

	theirs, err := EndHistory(journal.ctx, journal.store, 0, false)
	journal.must(err)
	ours, err := EndHistory(backup.ctx, backup.store, 0, false)
	backup.must(err)
	_, err = Merge(journal.ctx, journal.store, backup.store, theirs, ours)
	journal.must(err)
	nodes, err := journal.Nodes(journal.ctx)
	journal.must(err)
	journal.equal(nodes, []Node{shared, revoked, newcomer})
}
