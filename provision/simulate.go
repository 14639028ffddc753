package provision

import (
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
	"github.com/gleaner-grid/gleaner/provision/internal/sim"
)

// Simulation is what the runs of a scenario saw.
type Simulation struct {
	// Unavailability repeats the mean of Mean.
	Unavailability float64 `json:"unavailability"`
	Objects        int     `json:"objects"`
	// These describe the share of time with no replica online, across objects.
	Mean  Estimate `json:"unavailability_mean"`
	P50   Estimate `json:"unavailability_p50"`
	P90   Estimate `json:"unavailability_p90"`
	P99   Estimate `json:"unavailability_p99"`
	Worst Estimate `json:"unavailability_max"`
	// Untouched is the share of objects that were always available.
	Untouched Estimate `json:"always_available"`
	Lost      Estimate `json:"objects_lost"`
	// Traffic is summed over the store, in Mbit/s.
	Traffic        Estimate `json:"repair_mbps_mean"`
	PeakTraffic    Estimate `json:"repair_mbps_peak"`
	DurableTraffic Estimate `json:"durable_mbps_mean"`
	Scenario       Scenario `json:"scenario"`
}

// The limits of a simulation. A step is about the time to look at one replica.
const (
	maxReplicasInRun = 50e6
	maxFailuresInRun = 10e6
	// maxSteps is about two hours of one core.
	maxSteps     = 1e12
	stepsPerCopy = 200
	// runMemory bounds the runs under way at once, by what a replica or a failure takes.
	runMemory, bytesPerItem = 4e9, 64
)

func (s Scenario) objects() float64 { return math.Ceil(float64(s.Data) / float64(s.ObjectSize)) }

func (s Scenario) span() outage.Seconds { return outage.Seconds(s.Years * year.Seconds()) }

// effort guesses at the items that one run holds in memory and the steps that all take.
func (s Scenario) effort() (items, steps float64, err error) {
	replicas, distributions := s.objects()*float64(s.Replicas), s.distributions()
	var transient, permanent float64
	if s.trace == nil {
		permanent = float64(s.Nodes) * float64(s.span()/distributions.Lifetime)
		if s.Downtime > 0 {
			transient = float64(s.Nodes) * float64(s.span()/(distributions.Uptime()+distributions.Downtime))
		}
	} else {
		transient = float64(len(s.trace.Events)) / 2
	}
	perNode, perCopy := 1+replicas/float64(s.Nodes), float64(stepsPerCopy)
	if s.Placement == placement.MostSpace {
		perCopy += float64(s.Nodes)
	}
	copies := replicas + permanent*perNode
	if s.Surplus == Trim || s.trace != nil {
		copies += transient * perNode
	}
	steps = float64(s.Runs) * (3*(transient+permanent)*(perNode+stepsPerCopy) + copies*perCopy)
	switch {
	case s.ObjectSize > s.Data:
		err = fault.New(fault.Invalid, "--object-size is more than --data; lower it")
	case replicas > maxReplicasInRun:
		err = fault.New(fault.Invalid, "a run would hold %.3g replicas, and the limit is %.0e; raise --object-size, or lower --data or --replicas", replicas, maxReplicasInRun)
	case transient+permanent > maxFailuresInRun:
		err = fault.New(fault.Invalid, "a run would have %.3g failures, and the limit is %.0e; lower --years or --nodes, or raise --node-lifetime or --uptime-scale", transient+permanent, maxFailuresInRun)
	case steps > maxSteps:
		err = errTooLong(steps)
	}
	return replicas + transient + permanent, steps, err
}

func errTooLong(steps float64) error {
	return fault.New(fault.Invalid, "this would take %.3g times the limit of about two hours of one core; lower --runs, --years or --data, or raise --object-size", steps/maxSteps)
}

func (s Scenario) checkForSimulation() error {
	if s.trace != nil && s.span() > s.trace.Span*(1+1e-9) {
		return fault.New(fault.Invalid, "--years is %g, but the trace covers %.3g; leave --years out", s.Years, float64(s.trace.Span)/year.Seconds())
	}
	if s.trace != nil && s.given[NodeLifetime] {
		return fault.New(fault.Invalid, "--node-lifetime does not go with --trace, which says when disks are lost; leave one out")
	}
	if _, _, err := s.effort(); err != nil {
		return err
	}
	return s.check()
}

// Simulate runs the simulator of ThriftStore's section 4.2 on all cores.
// progress is told what share is done, by one goroutine at a time.
func Simulate(ctx context.Context, s Scenario, progress func(float64)) (Simulation, error) {
	if err := s.checkForSimulation(); err != nil {
		return Simulation{}, err
	}
	items, _, _ := s.effort()
	runs, ctx := errgroup.WithContext(ctx)
	runs.SetLimit(max(1, min(runtime.GOMAXPROCS(0), int(runMemory/bytesPerItem/items))))
	samples := make([]sample, s.Runs)
	var mu sync.Mutex
	var done float64
	for i := range samples {
		runs.Go(func() error {
			var before float64
			advance := func(share float64) {
				mu.Lock()
				defer mu.Unlock()
				done, before = done+share-before, share
				progress(done / float64(s.Runs))
			}
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			outcome, err := s.run(ctx, uint64(i), advance)
			if err == nil {
				samples[i] = sampleOf(outcome)
				advance(1)
			}
			return err
		})
	}
	if err := runs.Wait(); err != nil {
		return Simulation{}, err
	}
	return s.summarise(samples), nil
}

// run draws failures from a stream of their own, so that settings are compared on the same ones.
func (s Scenario) run(ctx context.Context, number uint64, progress func(float64)) (sim.Outcome, error) {
	history := outage.History{Nodes: s.Nodes, Span: s.span()}
	if s.trace != nil {
		history.Events = s.trace.Events
	} else {
		history = s.distributions().Draw(s.Nodes, s.span(), rand.New(rand.NewPCG(s.Seed, 2*number)))
	}
	return sim.Run(ctx, sim.Store{
		Objects: int(s.objects()), Replicas: s.Replicas, ObjectSize: s.ObjectSize, NodeRate: s.NodeBandwidth, DurableRate: s.DurableBandwidth,
		Placement: s.Placement, Grace: seconds(s.Grace), Trim: s.Surplus == Trim,
	}, history, rand.New(rand.NewPCG(s.Seed, 2*number+1)), progress)
}

// sample is one run's figures, in the order of Simulation's.
type sample [10]float64

func sampleOf(o sim.Outcome) sample {
	shares := o.Unavailable
	slices.Sort(shares)
	count := float64(len(shares))
	percentile := func(p float64) float64 { return shares[int(math.Ceil(p*count))-1] }
	untouched, _ := slices.BinarySearch(shares, math.SmallestNonzeroFloat64)
	return sample{
		mean(shares), percentile(0.5), percentile(0.9), percentile(0.99), percentile(1), float64(untouched) / count,
		float64(o.Lost), o.Mean / float64(mbps), o.Peak / float64(mbps), o.Durable / float64(mbps),
	}
}

func (s Scenario) summarise(samples []sample) Simulation {
	r := Simulation{Scenario: s, Objects: int(s.objects())}
	shares := []*Estimate{&r.Mean, &r.P50, &r.P90, &r.P99, &r.Worst, &r.Untouched}
	for i, e := range append(shares, &r.Lost, &r.Traffic, &r.PeakTraffic, &r.DurableTraffic) {
		values := make([]float64, len(samples))
		for run, sample := range samples {
			values[run] = sample[i]
		}
		*e = estimate(values)
		if i < len(shares) && e.Interval != nil {
			e.Interval[1] = min(1, e.Interval[1])
		}
	}
	r.Unavailability = r.Mean.Mean
	return r
}
