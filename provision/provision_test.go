package provision

import (
	"fmt"
	"math"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func scenario(t *testing.T, settings string) Scenario {
	t.Helper()
	s := NewScenario()
	for setting := range strings.FieldsSeq(settings) {
		name, value, _ := strings.Cut(setting, "=")
		must(t, s.Set(Name(name), value))
	}
	return s
}

func simulate(t *testing.T, settings string) Simulation {
	t.Helper()
	result, err := Simulate(t.Context(), scenario(t, settings), func(float64) {})
	must(t, err)
	return result
}

func near(got, want, tolerance float64) bool { return math.Abs(got/want-1) <= tolerance }

func TestModelIsTheClosedForm(t *testing.T) {
	p, err := Model(scenario(t, "nodes=100 data=10TB replicas=3 node-bandwidth=4Mbps durable-bandwidth=1Mbps node-lifetime=2y"))
	must(t, err)
	rho, gamma := 2*2*500_000*365*86400/3e11, 2*2*125_000*365*86400/3e11
	if want := 1 / (1 + gamma*(1+rho/2+rho*rho/6)); !near(p.Unavailability, want, 1e-12) {
		t.Errorf("%v, want %v", p.Unavailability, want)
	}
	p, err = Model(scenario(t, "data=1B replicas=16 node-bandwidth=1000TB/s node-lifetime=200y"))
	if err != nil || p.Unavailability != 0 {
		t.Errorf("extreme rates gave %v, %v", p.Unavailability, err)
	}
}

func TestSimulationAgreesWithTheory(t *testing.T) {
	const small = "nodes=100 data=200GiB runs=8 "
	// Each disk that is lost is copied once.
	if r := simulate(t, small+"downtime=0 years=20"); !near(r.Traffic.Mean, 3*200*(1<<30)*8/1e6/year.Seconds(), 0.03) {
		t.Errorf("traffic: %+v", r.Traffic)
	}
	// With no repair, two replicas are offline together by chance.
	s := small + "replicas=2 downtime=2d grace=100y node-lifetime=290y years=1 uptime-shape=1"
	if r, q := simulate(t, s), scenario(t, s).distributions().Offline(); !near(r.Unavailability, q*q, 0.1) {
		t.Errorf("unavailability: %v, want about %v", r.Unavailability, q*q)
	}
	// One replica and no durable tier decay exponentially.
	if r := simulate(t, small+"replicas=1 durable-bandwidth=0 years=1 runs=40"); !near(r.Lost.Mean, 200*(1-1/math.E), 0.05) {
		t.Errorf("lost: %+v", r.Lost)
	}
}

func TestTheSeedAloneDecides(t *testing.T) {
	const settings = "nodes=40 data=300GiB replicas=2 years=1 runs=5 surplus=trim"
	first := simulate(t, settings)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	if again := simulate(t, settings); !reflect.DeepEqual(first, again) {
		t.Errorf("%+v, and then %+v", first, again)
	}
	if other := simulate(t, settings+" seed=2"); other.Unavailability == first.Unavailability {
		t.Error("another seed changed nothing")
	}
}

func TestIntervals(t *testing.T) {
	if e := estimate([]float64{9, 10, 11}); e.Mean != 10 || !near(e.Interval[1], 12.484, 1e-4) {
		t.Errorf("%v in %v", e.Mean, e.Interval)
	}
	if !near(student(9), 2.262, 0.002) || !near(student(29), 2.045, 0.001) || estimate([]float64{1}).Interval != nil {
		t.Error("the quantiles are wrong, or one run has an interval")
	}
}

func TestSizeIsCheapest(t *testing.T) {
	s := scenario(t, "nodes=40 data=10TB")
	advice, err := Size(s)
	must(t, err)
	if !advice.Met || len(advice.Alternatives) == 0 {
		t.Fatalf("%+v", advice)
	}
	for _, c := range append(advice.Alternatives, advice.Choice) {
		if c.Unavailability > 1e-4 {
			t.Errorf("%+v misses the target", c)
		}
	}
	for n := 1; n <= advice.Replicas; n++ {
		for _, c := range s.choices(n, s.offlineChances(n)) {
			if c.Unavailability <= 1e-4 && (n < advice.Replicas || c.NodeBandwidth+c.DurableBandwidth < advice.NodeBandwidth+advice.DurableBandwidth) {
				t.Errorf("%+v is cheaper than %+v", c, advice.Choice)
			}
		}
	}
}

func TestSizeSaysWhyNot(t *testing.T) {
	for settings, want := range map[string]string{
		"replicas=2":         "switched off",
		"nodes=2 data=1GB":   "raise --nodes",
		"node-space=10GB":    "does not fit",
		"node-space=80GB":    "raise --node-space",
		"nodes=10 data=50PB": "cannot keep up",
		"target=99% downtime=0 replicas=1 durable-bandwidth=1Mbps": "cannot keep up", // though the chain alone allows it
	} {
		if advice, err := Size(scenario(t, settings)); err != nil || advice.Met || !strings.Contains(advice.Reason, want) {
			t.Errorf("%s: %q, %v", settings, advice.Reason, err)
		}
	}
}

func TestSizeHoldsUnderSimulation(t *testing.T) {
	const store = "nodes=20 data=2GiB object-size=10MiB downtime=0 grace=1d "
	advice, err := Size(scenario(t, store+"target=99.99%"))
	must(t, err)
	r := simulate(t, fmt.Sprintf("%s replicas=%d node-bandwidth=%s durable-bandwidth=%s runs=20 years=20", store, advice.Replicas, Mbps(advice.NodeBandwidth), Mbps(advice.DurableBandwidth)))
	if advice.Replicas != 2 || !near(r.Unavailability, advice.Unavailability, 0.5) {
		t.Errorf("advised %+v, and simulated %v", advice.Choice, r.Unavailability)
	}
}

func TestDesktopsThatGoOffTogetherDefeatReplicas(t *testing.T) {
	for _, together := range []bool{false, true} {
		status, uptimes := api.Status{Bytes: 1e9}, api.Uptimes{}
		for i := range 24 {
			hours := make([]api.Hour, 24)
			for h := range hours {
				if hours[h].Watched = 3600; together && h != 0 || !together && h != i {
					hours[h].Online = 3600
				}
			}
			status.Benefactors, uptimes.Benefactors = append(status.Benefactors, api.Benefactor{}), append(uptimes.Benefactors, api.Uptime{Hours: hours})
		}
		s := NewScenario()
		watched, err := s.Observe(status, uptimes)
		must(t, err)
		if advice, err := Size(s); err != nil || watched.Hours() != 24 || !near(advice.Offline, 1.0/24, 1e-9) || advice.Met == together || !together && advice.Replicas != 2 {
			t.Errorf("together %v: watched %v, %+v, %v", together, watched, advice, err)
		}
	}
}
