package dashboard

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

type crumbs struct {
	Above []crumb
	Here  string
}

type crumb struct{ Name, Link string }

type directoryPage struct {
	Crumbs  crumbs
	Entries []entryRow
	Pager   pager
}

type entryRow struct {
	api.Entry
	Link string
}

type filePage struct {
	api.FileMap
	Crumbs     crumbs
	Start, End core.Bytes
	Holders    []holderRow
	Cover      strip
	Pager      pager
}

type holderRow struct {
	Name   string
	State  badge
	Chunks int
	Strip  strip
}

func fileLink(p api.Path) string { return link("/files", url.Values{"path": {string(p)}}) }

func crumbsOf(p core.Path) crumbs {
	c, at := crumbs{Here: "Files"}, core.Root
	for _, name := range p.Names() {
		c.Above, c.Here, at = append(c.Above, crumb{c.Here, fileLink(api.Path(at))}), name, at.Child(name)
	}
	return c
}

func (d *dashboard) files(r *http.Request) (view, error) {
	p, err := core.Root.Resolve(r.FormValue("path"))
	if err != nil {
		return view{}, err
	}
	after := r.FormValue("after")
	listing, err := call(r.Context(), d, api.ListFiles, api.ListRequest{Path: api.Path(p), After: api.Path(after)})
	if fault.Is(err, fault.NotDir) {
		return d.file(r, p)
	}
	page := directoryPage{Crumbs: crumbsOf(p)}
	for _, e := range listing.Entries {
		page.Entries = append(page.Entries, entryRow{e, fileLink(api.Path(p.Child(string(e.Name))))})
	}
	if after != "" {
		page.Pager.Previous = fileLink(api.Path(p))
	}
	if listing.More {
		page.Pager.Next = link("/files", url.Values{"path": {string(p)}, "after": {string(listing.Entries[len(listing.Entries)-1].Name)}})
	}
	return view{"directory", "Files", page}, err
}

func (d *dashboard) file(r *http.Request, p core.Path) (view, error) {
	first, _ := strconv.Atoi(r.FormValue("first")) // anything else is the start
	m, err := call(r.Context(), d, api.MapFile, api.MapRequest{Path: api.Path(p), First: first})
	if err != nil {
		return view{}, err
	}
	status, err := call(r.Context(), d, api.GetStatus, api.Nothing{})
	page := filePage{FileMap: m, Crumbs: crumbsOf(p)}
	page.draw(status.Benefactors)
	from := func(n int) string { return link("/files", url.Values{"path": {string(p)}, "first": {strconv.Itoa(n)}}) }
	if first > 0 {
		page.Pager.Previous = from(max(0, first-api.ChunksPerPage))
	}
	if first+len(m.Chunks) < m.Count {
		page.Pager.Next = from(first + len(m.Chunks))
	}
	return view{"file", "Files", page}, err
}

// draw gives each holder a row, with a cell for each chunk.
func (page *filePage) draw(benefactors []api.Benefactor) {
	known := map[core.NodeID]api.Benefactor{}
	for _, b := range benefactors {
		known[b.ID] = b
	}
	rows := map[core.NodeID]*holderRow{}
	for i, c := range page.Chunks {
		online := 0
		for _, id := range c.Holders {
			if rows[id] == nil {
				rows[id] = &holderRow{Name: known[id].Name, State: stateBadge(known[id].State)}
			}
			row := rows[id]
			row.Strip.add(i-row.Strip.Length, neutral)
			row.Strip.add(1, row.State.Tone)
			row.Chunks++
			if known[id].State == api.Online {
				online++
			}
		}
		page.Cover.add(1, grade(online, page.Policy.Replicas))
		page.Start, page.End = page.Chunks[0].Offset, c.Offset+c.Length
	}
	page.Cover.Label = "Replicas online of each chunk"
	for _, id := range slices.SortedFunc(maps.Keys(rows), func(a, b core.NodeID) int {
		return cmp.Or(cmp.Compare(rows[a].Name, rows[b].Name), slices.Compare(a[:], b[:]))
	}) {
		row := rows[id]
		row.Strip.add(len(page.Chunks)-row.Strip.Length, neutral)
		row.Strip.Label = "Holds " + counted(row.Chunks, "chunk")
		page.Holders = append(page.Holders, *row)
	}
}

func grade(have, want int) tone {
	switch {
	case have >= want:
		return good
	case have > 0:
		return warn
	}
	return bad
}
