package dashboard

import (
	"net/http"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

// mostFindings bounds the files that are named.
const mostFindings = 100

type riskPage struct {
	Checked  int
	Findings []api.Finding
	More     int
}

// risk lists the files at risk. That walks the whole tree, so the page is not refreshed.
func (d *dashboard) risk(r *http.Request) (view, error) {
	reply, err := call(r.Context(), d, api.Check, api.CheckRequest{AtRisk: true})
	all := slices.Concat(reply.Damage.Items, reply.AtRisk.Items)
	shown := all[:min(len(all), mostFindings)]
	return view{"risk", "Files at risk", riskPage{reply.Files, shown, len(all) - len(shown) + reply.Damage.Omitted + reply.AtRisk.Omitted}}, err
}
