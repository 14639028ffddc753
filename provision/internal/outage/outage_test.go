package outage

import (
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

const day = 86400

func TestDrawnFailuresHaveTheirRates(t *testing.T) {
	distributions := Distributions{Shape: 0.49, Scale: 10 * day, Downtime: day / 2, Lifetime: 3650 * day}
	h := distributions.Draw(1000, 7300*day, rand.New(rand.NewPCG(1, 2)))
	lost, offline := 0.0, 0.0
	for _, e := range h.Events {
		if e.Kind == Lost {
			lost++
		}
	}
	for _, s := range h.Spells() {
		offline += s.Offline * float64(s.Length/h.Span)
	}
	if math.Abs(lost/2000-1) > 0.07 || math.Abs(offline/distributions.Offline()-1) > 0.04 {
		t.Errorf("%v disks lost, of about 2000; offline for %v, of about %v", lost, offline, distributions.Offline())
	}
	if days := distributions.Uptime() / day; days < 20 || days > 21 {
		t.Errorf("the mean uptime is %v days; ThriftStore has about 20", days)
	}
}

func TestTraces(t *testing.T) {
	want := History{Nodes: 2, Span: 7200, Events: []Event{{0, 0, Up}, {60, 1, Down}, {3600, 0, Lost}, {7200, 1, Up}}}
	for _, text := range []string{
		"node,time,event\na,0,up\nb,60,down\na,3600,lost\nb,7200,up\n",
		"Host;State;Time\nB;Online;2h\nA;DEAD;1h\nb;offline;1m\na;up;0\n",
		"node,time,event\na,2026-03-01 09:00,up\nb,2026-03-01 09:01,down\na,2026-03-01 10:00,lost\nb,2026-03-01T11:00:00Z,up\n",
		"node,time,event\na,1700000000,up\nb,1700000060,down\na,1700003600,lost\nb,1700007200,up\n",
	} {
		if got, err := parse(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
	if got := want.Spells(); !reflect.DeepEqual(got, []Spell{{0, 60}, {0.5, 3540}, {1, 3600}}) {
		t.Errorf("spells: %v", got)
	}
	if _, err := parse("node,time,event\na,46083.75,down\na,46084,up\n"); err == nil || !strings.Contains(err.Error(), "day numbers") {
		t.Error(err)
	}
	if h, _ := parse("node,time,event\na,9,up\na,9,lost\n"); h.Events[1].Kind != Up {
		t.Errorf("a tie gave %v", h.Events)
	}
	if _, err := parse("node,time,event\na,1,asleep\n"); err == nil || !strings.Contains(err.Error(), `line 2: "asleep"`) {
		t.Error(err)
	}
}
