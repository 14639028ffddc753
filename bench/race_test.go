package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func TestGleanerIsJudgedAgainstTheBestPeerOfEachRound(t *testing.T) {
	var order string
	takes := func(name string, seconds ...time.Duration) contender {
		return contender{name, func() time.Duration {
			order += name
			return seconds[strings.Count(order, name)-1] * time.Second
		}}
	}
	got := race{size: 8e6, contenders: []contender{
		takes("a", 1, 2, 1), takes("b", 8, 4, 16), takes("c", 4, 8, 8),
	}}.measure(testbed.New(t), 3)

	if order != "abcbcacab" {
		t.Errorf("they ran in the order %s", order)
	}
	if !slices.Equal(got.ratios(), []float64{4, 2, 8}) || got.speeds[0][0] != 64 {
		t.Errorf("got the speeds %v and ratios %v", got.speeds, got.ratios())
	}
	if !strings.HasSuffix(got.report(4), "met\n") || !strings.HasSuffix(got.report(4.1), "MISSED\n") {
		t.Errorf("the report is\n%s", got.report(4))
	}
}

func TestAnUnknownJobListsTheKnownOnes(t *testing.T) {
	if _, err := choose("striped-download,typo"); err == nil || !strings.Contains(err.Error(), "from striped-download") {
		t.Errorf("got %v", err)
	}
}
