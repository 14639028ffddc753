package operator

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

func describeEntry(e core.Entry) api.Entry {
	return api.Entry{Name: api.Path(e.Name), IsDir: e.IsDir, Size: e.Size, Owner: e.Owner, Group: e.Group, Mode: e.Mode, Modified: e.ModTime.UTC()}
}

func (o *operator) listFiles(ctx context.Context, r api.ListRequest) (api.Listing, error) {
	p, err := resolve(r.Path)
	if err != nil {
		return api.Listing{}, err
	}
	entries, err := o.Metadata.List(ctx, namespace.Operator(), p, string(r.After), api.EntriesPerPage+1)
	listing := api.Listing{Entries: []api.Entry{}, More: len(entries) > api.EntriesPerPage}
	for _, e := range entries[:min(len(entries), api.EntriesPerPage)] {
		listing.Entries = append(listing.Entries, describeEntry(e))
	}
	return listing, err
}

func (o *operator) mapFile(ctx context.Context, r api.MapRequest) (m api.FileMap, err error) {
	p, err := resolve(r.Path)
	if err != nil {
		return m, err
	}
	entry, err := o.Metadata.Stat(ctx, namespace.Operator(), p)
	switch {
	case err != nil:
		return m, err
	case entry.IsDir:
		return m, fault.New(fault.IsDir, "only a file has chunks")
	case r.First < 0:
		return m, fault.New(fault.Invalid, "chunks are counted from 0")
	}
	count, page := o.Metadata.Map(entry.Version, r.First, api.ChunksPerPage)
	m = api.FileMap{Entry: describeEntry(entry), Count: count, Chunks: []api.Chunk{}}
	for _, c := range page {
		m.Chunks = append(m.Chunks, api.Chunk{Offset: c.Chunk.Offset, Length: c.Chunk.Length, Holders: c.Holders})
	}
	if at := o.Metadata.Terms(entry.Version).Durable; at != nil {
		m.Object = at.Object
	}
	if risk, found := o.Metadata.Assess(entry.Version); found {
		m.Risk = risk.Text
	}
	m.Policy, err = o.Metadata.InForce(ctx, p)
	return m, err
}
