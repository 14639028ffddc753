package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// scripted runs a race whose contenders take the given seconds, and returns the order of the runs.
func scripted(t *testing.T, r race, seconds map[string][]time.Duration) (got result, order string) {
	got = r.measure(3, func(c *contender) time.Duration {
		order += c.name
		return seconds[c.name][strings.Count(order, c.name)-1] * time.Second
	}, t.Logf)
	return got, order
}

func TestGleanerIsJudgedAgainstTheBestPeerOfEachRound(t *testing.T) {
	a, b, c := &contender{name: "a", size: 8e6}, &contender{name: "b", size: 8e6}, &contender{name: "c", size: 8e6}
	got, order := scripted(t, race{contenders: []*contender{a, b, c}}, map[string][]time.Duration{"a": {1, 2, 1}, "b": {8, 4, 16}, "c": {4, 8, 8}})
	if order != "abcbcacab" {
		t.Errorf("they ran in the order %s", order)
	}
	peers := []*contender{b, c}
	if ratios := got.ratios(goal{of: a, peers: peers}); !slices.Equal(ratios, []float64{4, 2, 8}) || got.speeds[a][0] != 64 {
		t.Errorf("got the speeds %v and ratios %v", got.speeds[a], ratios)
	}
	for _, test := range []struct {
		goal goal
		want string
	}{
		{goal{of: a, peers: peers, target: 4}, "at least 4, met"},
		{goal{of: a, peers: peers, target: 4.1}, "at least 4.1, MISSED"},
		{goal{of: a, peers: peers, byTime: true, target: 0.25}, "at most 0.25, met"},
		{goal{of: a, peers: peers, byTime: true, target: 0.24}, "at most 0.24, MISSED"},
		{goal{of: a, rate: 128 * testbed.Mbit, target: 0.5}, "at least 0.5, met"},
		{goal{of: a, rate: 129 * testbed.Mbit, target: 0.5}, "at least 0.5, MISSED"},
		{goal{of: a, peers: peers, byTime: true}, "no target"},
	} {
		got.goals = []goal{test.goal}
		if text, met := got.report(); !strings.HasSuffix(text, test.want+"\n") || met == strings.Contains(test.want, "MISSED") {
			t.Errorf("want %q, but met is %v and the report is\n%s", test.want, met, text)
		}
	}
}

func TestASlowPeerRunsOnceOnASmallerFileAndTheReportSaysSo(t *testing.T) {
	a, b := &contender{name: "a", size: 8e6}, &contender{name: "b", size: 1e6, once: true}
	got, order := scripted(t, race{contenders: []*contender{a, b}}, map[string][]time.Duration{"a": {1, 2, 4}, "b": {1}})
	ratios := got.ratios(goal{of: a, peers: []*contender{b}})
	if text, _ := got.report(); order != "abaa" || !slices.Equal(ratios, []float64{8, 4, 2}) || strings.Count(text, "run once") != 1 {
		t.Errorf("got the order %s, the ratios %v and the report\n%s", order, ratios, text)
	}
}

func TestAGroupStandsForItsJobs(t *testing.T) {
	chosen, err := choose("relay, LAN,cp")
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, j := range chosen {
		names = append(names, j.name)
	}
	if got := strings.Join(names, " "); got != "striped-download stripe-width many-readers delayed-passive cp third-party predictive encrypted degraded mount stage front-ends failover relay" {
		t.Errorf("got %s", got)
	}
	for _, j := range jobs {
		if j.group == "" {
			t.Errorf("%s is in no group", j.name)
		}
	}
}

func TestAnUnknownJobListsTheKnownOnes(t *testing.T) {
	if _, err := choose("striped-download,typo"); err == nil || !strings.Contains(err.Error(), "from striped-download") {
		t.Errorf("got %v", err)
	}
}
