package e2e

import (
	"encoding/json"
	"encoding/xml"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func plan(b *testbed.Bed, args string) testbed.Result {
	b.Helper()
	return b.Try(append([]string{gleaner.Path(b), "plan"}, strings.Fields(args)...)...)
}

func TestPlannerTakesTheSameFlagsEverywhere(t *testing.T) {
	b := newBed(t)
	for _, method := range []string{"model", "simulate --runs 2 --years 1", "size --target 99%"} {
		var reply struct{ Unavailability float64 }
		got := plan(b, method+" --nodes 30 --data 500GB --replicas 2 --node-bandwidth 1Mbps --durable-bandwidth 1Mbps --node-lifetime 1y --json")
		if err := json.Unmarshal([]byte(got.Stdout), &reply); err != nil || reply.Unavailability <= 0 || reply.Unavailability > 0.01 {
			t.Errorf("%s: %+v", method, got)
		}
	}
}

func TestPlannerNamesTheFlagAtFault(t *testing.T) {
	b := newBed(t)
	for args, flag := range map[string]string{
		"model --nodes 0": "--nodes", "model --nodes 2": "--replicas", "model --data 32": "--data", "size --data 32T": "--data",
		"simulate --node-bandwidth 2mb/s": "--node-bandwidth", "model --durable-bandwidth 0": "--durable-bandwidth", "size --target 100%": "--target",
		"simulate --data 900PB": "--object-size", "simulate --years 5000": "--years", "simulate --runs 100000": "--runs", "simulate --placement best": "--placement",
		"model --sweep colour=1,2": "--sweep", "model --svg x.svg": "--sweep", "model --sweep nodes=5,0": "--nodes",
	} {
		wantFailure(b, plan(b, args), 2, flag)
	}
	wantFailure(b, plan(b, "size --replicas 1"), 1, "no settings meet the target")
}

func TestPlannerReadsTracesAndWritesSweeps(t *testing.T) {
	b := newBed(t)
	trace, table, picture := b.Path("trace.csv"), b.Path("out.csv"), b.Path("out.svg")
	b.WriteFile(trace, strings.NewReader("\ufeffNode;Time;Event\r\na;1h;down\r\nb;1h;down\r\n;;\r\na;2h;up\r\nb;4h;up\r\n"))
	plan(b, "simulate --data 1GiB --replicas 2 --runs 1 --sweep placement=random,most-space --trace "+trace+" --csv "+table+" --svg "+picture)
	if rows := strings.Split(string(b.ReadFile(table)), "\n"); len(rows) != 4 || !strings.HasPrefix(rows[2], "most-space,0.25,") {
		t.Errorf("the table is %q", rows)
	}
	var svg struct {
		Text []string `xml:"text"`
	}
	if err := xml.Unmarshal(b.ReadFile(picture), &svg); err != nil || !strings.Contains(strings.Join(svg.Text, " "), "random most-space") {
		t.Errorf("the plot has %q, %v", svg.Text, err)
	}
}
