package dashboard

import (
	"net/http"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const (
	// These bound the overview's lists.
	mostConcerns, mostTransfers = 8, 20
	// queueSteps is how many samples a queue's rate is the mean of, since chunks arrive in bursts.
	queueSteps = 5
)

type overviewPage struct {
	api.Status
	Tone         tone
	Concerns     []api.Concern
	MoreConcerns int
	// Used and Space are those of the benefactors online.
	Used, Space core.Bytes
	Throttled   int

	Chart         chart
	Queues        []queue
	Transfers     []transferRow
	MoreTransfers int
}

type queue struct {
	Name, Waiting, Note string
	Rate, Budget        core.Rate
}

// Used is the share of the budget.
func (q queue) Used() float64 { return share(q.Rate, q.Budget) }

type transferRow struct {
	api.Transfer
	Done float64
	Rate core.Rate
}

func (d *dashboard) overview(r *http.Request) (view, error) {
	status, err := call(r.Context(), d, api.GetStatus, api.Nothing{})
	if err != nil {
		return view{}, err
	}
	activity, err := call(r.Context(), d, api.GetActivity, api.Nothing{})
	page := summarise(status)
	page.addTraffic(activity)
	for _, t := range activity.Transfers.Items[:min(len(activity.Transfers.Items), mostTransfers)] {
		page.Transfers = append(page.Transfers, transferRow{t, share(t.Moved, t.Size), core.Rate(float64(t.Moved) / max(1, time.Since(t.Began).Seconds()))})
	}
	page.MoreTransfers = len(activity.Transfers.Items) + activity.Transfers.Omitted - len(page.Transfers)
	return view{"overview", "Overview", page}, err
}

func (page *overviewPage) addTraffic(activity api.Activity) {
	lines := []line{{Name: "Downloads"}, {Name: "Uploads"}, {Name: "Repair"}, {Name: "Flush"}, {Name: "Restore"}}
	for _, t := range activity.Traffic {
		for i, r := range []core.Rate{t.Download, t.Upload, t.Repair, t.DurableWrite, t.DurableRead} {
			lines[i].rates = append(lines[i].rates, r)
		}
	}
	repair, flush, restore := lines[2], lines[3], lines[4]
	budgets := page.Budgets
	page.Chart, page.Queues = newChart(activity.Step, lines), []queue{
		{"Repair", counted(page.ChunksUnderReplicated, "chunk") + " short", ", at " + rate(budgets.Repair) + " each", repair.recentMean(), budgets.Repair * core.Rate(page.BenefactorsOnline)},
		{"Flush", spaced(units.FormatBytes(page.Backlog)) + " waiting", "", flush.recentMean(), budgets.DurableWrite},
		{"Recall and restore", counted(page.Recalls, "recall"), "", restore.recentMean(), budgets.DurableRead},
	}
}

func (l line) recentMean() (mean core.Rate) {
	for _, r := range l.rates[max(0, len(l.rates)-queueSteps):] {
		mean += r / core.Rate(min(len(l.rates), queueSteps))
	}
	return mean
}

func summarise(status api.Status) overviewPage {
	page := overviewPage{Status: status, Tone: map[api.Health]tone{api.Well: good, api.Warning: warn, api.Critical: bad}[status.Health], Concerns: status.Attention[:min(len(status.Attention), mostConcerns)]}
	page.MoreConcerns = len(status.Attention) - len(page.Concerns)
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
