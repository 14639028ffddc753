package tracker

import (
	"context"
	"errors"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestRanksTicketsAndTheEnd(t *testing.T) {
	var tracker Tracker
	var denied error
	version := core.VersionID{1}
	meet := func(handle core.Handle, job string, done bool) Meeting {
		m, err := tracker.Meet(version, handle, Hello{Job: job, Sites: 2, Done: done, PublicKey: []byte(handle), MayRead: func(context.Context) error { return denied }})
		if err != nil {
			t.Fatal(err)
		}
		return m
	}
	if a, b, other, extra := meet("a", "j", false), meet("b", "j", false), meet("x", "k", false), meet("c", "j", false); a.Rank != 0 || b.Rank != 1 || other.Rank != 0 || extra.Rank != NoRank {
		t.Errorf("ranks: %d, %d, %d, %d", a.Rank, b.Rank, other.Rank, extra.Rank)
	}
	tracker.Leave(version, "c")
	peers := meet("a", "j", false).Peers
	if len(peers) != 2 || peers[0].Rank != 1 || peers[1].Rank != NoRank {
		t.Fatalf("peers: %+v", peers)
	}
	vouched := func(at core.Handle) bool { return tracker.Vouch(t.Context(), version, at, peers[0].Ticket) == nil }
	if !vouched("b") || vouched("x") {
		t.Error("a ticket is not good at its own site alone")
	}
	if denied = errors.New("chmod"); vouched("b") {
		t.Error("a ticket outlasts the permission")
	}
	denied = nil
	if tracker.Leave(version, "a"); vouched("b") || meet("again", "j", false).Rank != 0 {
		t.Error("a site that left is still vouched for, or holds its rank")
	}
	if meet("b", "j", true).Over || !meet("again", "j", true).Over {
		t.Error("the job is not over just when both have finished")
	}
}
