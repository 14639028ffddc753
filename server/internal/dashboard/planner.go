package dashboard

import (
	"cmp"
	"encoding/base64"
	"html/template"
	"net/http"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/provision"
)

type plannerPage struct {
	Fields  []formField
	Live    bool
	Problem string
	Watched string
	Advice  provision.Advice
	Choices []provision.Choice
	Plots   []picture
}

type formField struct {
	provision.Parameter
	Label, Value, Hint string
	Wrong              bool
}

type picture struct {
	Title  string
	Source template.URL
}

// planner shows the planner. It starts from this store's figures if it holds
// anything, and otherwise from the ThriftStore paper's.
func (d *dashboard) planner(r *http.Request) (view, error) {
	status, err := call(r.Context(), d, api.GetStatus, api.Nothing{})
	if err != nil {
		return view{}, err
	}
	page := plannerPage{Live: r.FormValue("from") == "live" || r.FormValue("from") == "" && status.Bytes > 0 && len(status.Benefactors) > 0}
	s, err := page.read(r)
	if err == nil && page.Live {
		err = d.observe(r, status, &s, &page)
	}
	if err == nil {
		page.Advice, err = provision.Size(s)
	}
	if err == nil {
		page.Advice.Reason = strings.ReplaceAll(page.Advice.Reason, "--", "")
		page.Choices = append([]provision.Choice{page.Advice.Choice}, page.Advice.Alternatives...)
		page.Plots, err = plots(page.Advice.Scenario, page.Advice.Choice)
	}
	if err != nil {
		page.Problem = strings.ReplaceAll(err.Error(), "--", "")
	}
	return view{"planner", "Planner", page}, nil
}

// read fills the form in, and returns the first fault in it.
func (page *plannerPage) read(r *http.Request) (s provision.Scenario, problem error) {
	s = provision.NewScenario()
	for _, p := range provision.Parameters(provision.Sizing) {
		words := strings.ReplaceAll(string(p.Name), "-", " ")
		field := formField{Parameter: p, Label: strings.ToUpper(words[:1]) + words[1:], Value: strings.TrimSpace(r.FormValue(string(p.Name))), Hint: p.Default}
		if p.Name == provision.Replicas || p.Name == provision.NodeBandwidth || p.Name == provision.DurableBandwidth {
			field.Hint = "the cheapest"
		}
		if field.Value != "" {
			err := s.Set(p.Name, field.Value)
			field.Wrong, problem = err != nil, cmp.Or(problem, err)
		}
		page.Fields = append(page.Fields, field)
	}
	return s, problem
}

func (d *dashboard) observe(r *http.Request, status api.Status, s *provision.Scenario, page *plannerPage) error {
	uptimes, err := call(r.Context(), d, api.GetUptimes, api.UptimeRequest{})
	if err != nil {
		return err
	}
	watched, err := s.Observe(status, uptimes)
	hints := map[provision.Name]string{provision.Nodes: strconv.Itoa(s.Nodes), provision.Data: units.FormatBytes(s.Data), provision.NodeSpace: units.FormatBytes(s.NodeSpace)}
	hints[provision.Grace] = units.FormatDuration(s.Grace)
	if watched > 0 {
		page.Watched = provision.DescribeWatch(watched)
		hints[provision.Downtime], hints[provision.UptimeScale], hints[provision.UptimeShape] = "as observed", "as observed", "as observed"
	}
	for i, field := range page.Fields {
		page.Fields[i].Hint = cmp.Or(hints[field.Name], field.Hint)
	}
	return err
}

// plots draws unavailability against each bandwidth, around the chosen number of replicas.
func plots(s provision.Scenario, chosen provision.Choice) (pictures []picture, err error) {
	s.NodeBandwidth, s.DurableBandwidth = chosen.NodeBandwidth, chosen.DurableBandwidth
	var replicas, rates []string
	for n := max(1, chosen.Replicas-1); n <= min(chosen.Replicas+2, s.Nodes, core.MaxReplicas); n++ {
		replicas = append(replicas, strconv.Itoa(n))
	}
	for _, rate := range provision.Bandwidths() {
		rates = append(rates, provision.Mbps(rate))
	}
	for _, p := range []struct {
		along provision.Name
		title string
	}{
		{provision.NodeBandwidth, "With " + provision.Mbps(s.DurableBandwidth) + " from the durable tier"},
		{provision.DurableBandwidth, "With " + provision.Mbps(s.NodeBandwidth) + " for each node"},
	} {
		sweep, err := provision.NewSweep(s, provision.Sizing, []string{string(p.along) + "=" + strings.Join(rates, ","), "replicas=" + strings.Join(replicas, ",")})
		if err != nil {
			return nil, err
		}
		svg, err := sweep.PlotAgainstTarget(p.title)
		if err != nil {
			return nil, err
		}
		pictures = append(pictures, picture{"Unavailability by " + string(p.along), template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(svg))})
	}
	return pictures, nil
}
