package operator

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// pathsPerRecall bounds the files named for one bundle.
const pathsPerRecall = 3

func (o *operator) listRecalls(ctx context.Context, _ api.Nothing) (api.List[api.Recall], error) {
	list := api.NewList[api.Recall]()
	if o.Recalls == nil {
		return list, nil
	}
	index := map[string]int{}
	for _, item := range o.Recalls.List() {
		if len(list.Items) < api.MaxListed {
			index[item.Object] = len(list.Items)
		}
		list.Add(api.Recall{Object: item.Object, State: string(item.State), Awaited: item.Awaited, Since: item.Since.UTC(), Error: item.Error, Paths: []api.Path{}})
	}
	if len(index) == 0 {
		return list, nil
	}
	err := o.Metadata.Walk(ctx, core.Root, func(v namespace.Visit) error {
		if at := o.Metadata.Terms(v.Version).Durable; at != nil {
			if i, recalled := index[at.Object]; recalled && len(list.Items[i].Paths) < pathsPerRecall {
				list.Items[i].Paths = append(list.Items[i].Paths, api.Path(v.Path))
			}
		}
		return nil
	})
	return list, err
}

func (o *operator) cancelRecall(ctx context.Context, r api.RecallRequest) (api.Nothing, error) {
	if o.Recalls == nil {
		return api.Nothing{}, fault.New(fault.NotFound, "this durable tier has no recalls")
	}
	object := string(r.Item)
	if p, err := resolve(r.Item); err == nil {
		if entry, err := o.Metadata.Stat(ctx, namespace.Operator(), p); err == nil {
			if at := o.Metadata.Terms(entry.Version).Durable; at != nil {
				object = at.Object
			}
		}
	}
	return api.Nothing{}, o.Recalls.Cancel(object)
}
