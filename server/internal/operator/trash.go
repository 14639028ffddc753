package operator

import (
	"context"
	"fmt"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

func describeTrashed(item namespace.Trashed) api.Trashed {
	return api.Trashed{ID: item.Entry.Version, Path: api.Path(item.Path), Size: item.Entry.Size, Owner: item.Entry.Owner, Deleted: item.Deleted, By: item.By}
}

func (o *operator) listTrash(ctx context.Context, r api.PathRequest) (api.List[api.Trashed], error) {
	list := api.NewList[api.Trashed]()
	p, err := resolve(r.Path)
	if err != nil {
		return list, err
	}
	err = o.Metadata.Trash(ctx, func(item namespace.Trashed) error {
		if p.Contains(item.Path) {
			list.Add(describeTrashed(item))
		}
		return nil
	})
	return list, err
}

func (o *operator) restoreTrash(ctx context.Context, r api.RestoreRequest) (found api.Trashed, err error) {
	p, err := resolve(r.Item)
	if err != nil {
		return found, err
	}
	var mode core.Mode
	err = o.Metadata.Trash(ctx, func(item namespace.Trashed) error {
		if item.Path == p || item.Entry.Version.String() == string(r.Item) {
			found, mode = describeTrashed(item), item.Entry.Mode
		}
		return nil
	})
	if err == nil && found.ID.IsZero() {
		err = fault.New(fault.NotFound, "nothing in the trash has that path or id; `gleaner trash list` shows what is there")
	}
	var to core.Path
	if err == nil && r.To != "" {
		to, err = resolve(r.To)
		found.Path = api.Path(to)
	}
	if err != nil {
		return found, err
	}
	if err = o.Metadata.Restore(ctx, found.ID, to); fault.Is(err, fault.Exists) {
		err = fault.New(fault.Exists, "another file has that path now; name a different one with --to")
	}
	if err != nil {
		return found, err
	}
	if now, err := o.Metadata.Stat(ctx, namespace.Operator(), core.Path(found.Path)); err == nil && now.Mode != mode {
		found.NarrowedMode = fmt.Sprintf("%04o", now.Mode)
	}
	return found, nil
}

func (o *operator) emptyTrash(ctx context.Context, r api.EmptyRequest) (api.Count, error) {
	if r.OlderThanSeconds < 0 || r.OlderThanSeconds > int64(maxAge/time.Second) {
		return api.Count{}, fault.New(fault.Invalid, "an age is from 0 to 100 years")
	}
	count, err := o.Metadata.EmptyTrash(ctx, time.Now().Add(-time.Duration(r.OlderThanSeconds)*time.Second))
	return api.Count{Count: count}, err
}

const maxAge = 100 * 365 * 24 * time.Hour
