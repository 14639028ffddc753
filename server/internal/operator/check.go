package operator

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata"
)

func (o *operator) check(ctx context.Context, r api.CheckRequest) (reply api.CheckReply, err error) {
	reply.Damage, reply.AtRisk = api.NewList[api.Finding](), api.NewList[api.Finding]()
	p, err := resolve(r.Path)
	if err == nil && r.Thaw {
		err = o.Metadata.Thaw(ctx)
	}
	if err != nil {
		return reply, err
	}
	depth := metadata.BySize
	if r.ReadData {
		depth = metadata.ByContent
	} else if r.AtRisk {
		depth = metadata.ByMetadata
	}
	checked, err := o.Metadata.Check(ctx, p, depth, func(f metadata.Finding) {
		list := &reply.AtRisk
		if f.Damage {
			list = &reply.Damage
		}
		list.Add(api.Finding{Path: api.Path(f.Path), Trashed: f.Trashed, Text: f.Text})
	})
	reply.Files, reply.Bytes, reply.Unread = checked.Files, checked.Bytes, checked.Unread
	if err == nil && (r.DeleteOrphans || (p == core.Root && depth > metadata.ByMetadata)) {
		var orphans metadata.Orphans
		orphans, err = o.Metadata.FindOrphans(ctx, r.DeleteOrphans)
		reply.Orphans, reply.OrphanBytes, reply.Unexplained = orphans.Count, orphans.Bytes, orphans.Unexplained
		if fault.Is(err, fault.Unsupported) && !r.DeleteOrphans {
			err = nil // a tape that cannot be listed
		}
	}
	reply.UnexplainedReplicas = o.Metadata.Unexplained()
	reply.Frozen = o.Metadata.Frozen()
	return reply, err
}
