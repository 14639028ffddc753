package operator

import (
	"context"
	"fmt"

	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
)

// fullShare is the part of the donated space below which free space is a concern.
const fullShare = 20

func (o *operator) status(context.Context, api.Nothing) (api.Status, error) {
	now := o.Metadata.Status()
	s := api.Status{
		Files: now.Files, Bytes: now.Bytes, FilesNotDurable: now.FilesNotDurable, BytesNotDurable: now.BytesNotDurable,
		ChunksUnderReplicated: now.ChunksUnderReplicated, ChunksUnavailable: now.ChunksUnavailable,
		RepairBytes: now.RepairBytes, DamagedReplicas: now.DamagedReplicas, Benefactors: []api.Benefactor{},
		Backlog: now.Backlog, Repairs: now.Repairs, Frozen: now.Frozen != "", Budgets: o.Budgets.InForce(),
	}
	var journalErr error
	if o.Journal != nil {
		s.JournalCurrent, journalErr = o.Journal.Holds(o.Metadata.Change()), o.Journal.Err()
	}
	if o.Recalls != nil {
		s.Recalls = len(o.Recalls.List())
	}
	for _, n := range now.Nodes {
		if s.Benefactors = append(s.Benefactors, describeNode(n)); n.Online {
			s.BenefactorsOnline++
		} else {
			s.BenefactorsOffline++
		}
	}
	o.Describe(&s)
	s.Attention = concerns(s, now, journalErr)
	return s, nil
}

func describeNode(n fleet.NodeStatus) api.Benefactor {
	b := api.Benefactor{
		ID: n.ID, Name: n.Name, Address: n.Addr, State: api.Absent, Since: n.Since.UTC(),
		Space: n.Space, Used: n.Used, Free: n.Free, Replicas: n.Replicas,
		Rate: n.Rate, Domain: n.Domain, Draining: n.Draining || n.Withdrawing, Throttled: n.Throttled && n.Online,
	}
	if n.Online {
		b.State = api.Online
	} else if n.Departed {
		b.State = api.Departed
	}
	return b
}

func concerns(s api.Status, now metadata.Status, journalErr error) []api.Concern {
	list := []api.Concern{}
	add := func(applies bool, advice, format string, args ...any) {
		if applies {
			list = append(list, api.Concern{Problem: fmt.Sprintf(format, args...), Advice: advice})
		}
	}
	var space, free core.Bytes
	absent := 0
	for _, b := range s.Benefactors {
		switch b.State {
		case api.Online:
			space, free = space+b.Space, free+b.Free
		case api.Absent:
			absent++
		case api.Departed:
		}
	}
	const addOne = "Add one: `gleaner token` prints what a desktop needs to join."
	add(now.Frozen != "", fleet.FrozenAdvice, "Deletion is frozen: %s.", now.Frozen)
	add(now.FlushError != "", "Mend the durable tier; the flush goes on by itself.", "Files are not reaching the durable tier: %s.", now.FlushError)
	add(journalErr != nil && now.Frozen == "", "Mend the durable tier; until then a recovery would miss the latest changes.", "The journal is behind: %v.", journalErr)
	add(now.Braking, "Nothing, if it passes; or raise the durable tier's write budget, or max-backlog.", "Uploads are being slowed, because too much waits for the durable tier.")
	add(s.BenefactorsOnline == 0, addOne, "No benefactor is online, so no file can be read.")
	add(s.ChunksUnavailable > 0, "Those that the durable tier has are restored when read, or after the grace period; the rest need their benefactors back. `gleaner check --at-risk` names the files.",
		"Chunks with no replica online: %d.", s.ChunksUnavailable)
	add(s.BenefactorsOnline > 0 && s.BenefactorsOnline+absent < s.Replicas, addOne,
		"There are fewer benefactors (%d) than replicas wanted (%d).", s.BenefactorsOnline+absent, s.Replicas)
	add(space > 0 && free < space/fullShare, "Delete files, empty the trash or add a benefactor.", "The benefactors are nearly full.")
	add(absent > 0, "Nothing, if they will be back: repair begins after the grace period.", "Benefactors offline: %d.", absent)
	return list
}
