package dashboard

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

const (
	benefactorsPerPage = 50
	invitationLife     = 7 * 24 * time.Hour
)

type benefactorsPage struct {
	Online, Total int
	Hours         int
	Search        string
	Rows          []benefactorRow
	Pager         pager
}

type benefactorRow struct {
	api.Benefactor
	Badges []badge
	Full   float64
	Uptime uptime
}

// pager holds links, which are empty where there is no such page.
type pager struct{ Previous, Place, Next string }

func (d *dashboard) benefactors(r *http.Request) (view, error) {
	status, err := call(r.Context(), d, api.GetStatus, api.Nothing{})
	if err != nil {
		return view{}, err
	}
	page := benefactorsPage{Online: status.BenefactorsOnline, Total: len(status.Benefactors), Search: strings.TrimSpace(r.FormValue("find"))}
	found := slices.DeleteFunc(status.Benefactors, func(b api.Benefactor) bool {
		return !strings.Contains(strings.ToLower(strings.Join([]string{b.Name, b.Address, b.Domain, b.ID.String()}, "\n")), strings.ToLower(page.Search))
	})
	slices.SortStableFunc(found, func(a, b api.Benefactor) int { return cmp.Or(urgency(a)-urgency(b), cmp.Compare(a.Name, b.Name)) })
	found, page.Pager = pageOf(found, r.FormValue("page"), page.Search)
	var shown api.UptimeRequest
	for _, b := range found {
		shown.Benefactors = append(shown.Benefactors, b.ID)
	}
	uptimes, err := call(r.Context(), d, api.GetUptimes, shown)
	hours := map[core.NodeID][]api.Hour{}
	page.Hours = fewestHours
	for _, u := range uptimes.Benefactors {
		hours[u.ID], page.Hours = u.Hours, min(mostHours, max(page.Hours, len(u.Hours)))
	}
	for _, b := range found {
		page.Rows = append(page.Rows, benefactorRow{b, badges(b), share(b.Used, b.Space), drawUptime(hours[b.ID], page.Hours)})
	}
	return view{"benefactors", "Benefactors", page}, err
}

// urgency sorts departed benefactors first, then absent ones.
func urgency(b api.Benefactor) int {
	return slices.Index([]api.State{api.Departed, api.Absent, api.Online}, b.State)
}

func pageOf(all []api.Benefactor, asked, search string) ([]api.Benefactor, pager) {
	pages := (len(all) + benefactorsPerPage - 1) / benefactorsPerPage
	if pages <= 1 {
		return all, pager{}
	}
	number, _ := strconv.Atoi(asked) // anything else is the first
	number = max(1, min(number, pages))
	to := func(n int) string {
		if n < 1 || n > pages {
			return ""
		}
		return link("/benefactors", url.Values{"page": {strconv.Itoa(n)}, "find": {search}})
	}
	return all[(number-1)*benefactorsPerPage : min(len(all), number*benefactorsPerPage)],
		pager{to(number - 1), "Page " + count(number) + " of " + count(pages), to(number + 1)}
}

func stateBadge(state api.State) badge {
	switch state {
	case api.Online:
		return badge{good, "Online"}
	case api.Absent:
		return badge{warn, "Absent"}
	default:
		return badge{bad, "Departed"}
	}
}

func badges(b api.Benefactor) []badge {
	all := []badge{stateBadge(b.State)}
	if b.Throttled {
		all = append(all, badge{warn, "Throttled"})
	}
	if b.Draining {
		all = append(all, badge{neutral, "Draining"})
	}
	return all
}

type invitation struct {
	api.TokenReply
	Command string
}

func (d *dashboard) invite(r *http.Request) (view, error) {
	reply, err := call(r.Context(), d, api.MakeToken, api.TokenRequest{Seconds: int64(invitationLife / time.Second)})
	return view{"invitation", "Add a desktop", invitation{reply, "gleaner donate ~/gleaner-donated --space 100GB --join " + reply.Token}}, err
}
