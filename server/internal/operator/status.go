package operator

import (
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
)

// Status describes the store now.
func (o Options) Status() api.Status {
	now := o.Metadata.Status()
	s := api.Status{
		Files: now.Files, Bytes: now.Bytes, FilesNotDurable: now.FilesNotDurable, BytesNotDurable: now.BytesNotDurable,
		ChunksUnderReplicated: now.ChunksUnderReplicated, ChunksUnavailable: now.ChunksUnavailable,
		RepairBytes: now.RepairBytes, DamagedReplicas: now.DamagedReplicas, Benefactors: []api.Benefactor{},
		ChunksReduced: now.ChunksReduced, FilesNotCoded: now.Uncoded, OriginReadBytes: now.OriginBytes, EvictedBytes: now.EvictedBytes,
		EvictableBytes: now.Evictable, Backlog: now.Backlog, Repairs: now.Repairs, Frozen: now.Frozen != "", Budgets: o.Budgets.InForce(),
	}
	var journalErr error
	if o.Journal != nil {
		s.JournalCurrent, journalErr = o.Journal.Holds(o.Metadata.Change()), o.Journal.Err()
	}
	if o.Recalls != nil {
		s.Recalls = len(o.Recalls.List())
	}
	for _, n := range now.Nodes {
		s.Benefactors = append(s.Benefactors, describeNode(n))
		if n.Online {
			s.BenefactorsOnline++
		} else {
			s.BenefactorsOffline++
		}
	}
	o.Describe(&s)
	s.Losses = describeLosses(now)
	s.Attention = concerns(s, now, journalErr)
	s.FlushFailing, s.JournalFailing = now.FlushError != "", journalErr != nil
	s.Health, s.Summary = summarise(s)
	return s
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
