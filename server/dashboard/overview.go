package dashboard

import (
	"net/http"

	"github.com/gleaner-grid/gleaner/internal/api"
	"github.com/gleaner-grid/gleaner/internal/core"
)

// mostConcerns bounds what the overview lists of the status.
const mostConcerns = 8

type overviewPage struct {
	api.Status
	Tone         tone
	Concerns     []api.Concern
	MoreConcerns int
	// Used and Space are those of the benefactors online.
	Used, Space core.Bytes
	Throttled   int
}

func (d *dashboard) overview(r *http.Request) (view, error) {
	status, err := call(r.Context(), d, api.GetStatus, api.Nothing{})
	if err != nil {
		return view{}, err
	}
	return view{"overview", "Overview", summarise(status)}, nil
}

func summarise(status api.Status) overviewPage {
	page := overviewPage{Status: status, Tone: good, Concerns: status.Attention[:min(len(status.Attention), mostConcerns)]}
	page.MoreConcerns = len(status.Attention) - len(page.Concerns)
	if status.ChunksUnavailable > 0 || status.Frozen {
		page.Tone = bad
	} else if len(status.Attention) > 0 {
		page.Tone = warn
	}
	for _, b := range status.Benefactors {
		if b.State == api.Online {
			page.Used, page.Space = page.Used+b.Used, page.Space+b.Space
			if b.Throttled {
				page.Throttled++
			}
		}
	}
	return page
}
