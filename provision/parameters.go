package provision

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/placement"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// Name is a parameter's name as a flag, in a sweep and in a form.
type Name string

// The parameters that code refers to.
const (
	Nodes            Name = "nodes"
	Data             Name = "data"
	Replicas         Name = "replicas"
	NodeBandwidth    Name = "node-bandwidth"
	DurableBandwidth Name = "durable-bandwidth"
	NodeLifetime     Name = "node-lifetime"
	NodeSpace        Name = "node-space"
	Downtime         Name = "downtime"
	UptimeScale      Name = "uptime-scale"
	UptimeShape      Name = "uptime-shape"
	Grace            Name = "grace"
	Years            Name = "years"
	Target           Name = "target"
)

// Use is a set of the planner's methods.
type Use uint8

// The methods.
const (
	Modelling Use = 1 << iota
	Simulating
	Sizing
)

const (
	maxNodes = 100_000
	// serverGrace is what the server has by default.
	serverGrace = 15 * time.Minute
)

// Parameter is one thing about a scenario that a person can type.
type Parameter struct {
	Name          Name
	Default, Help string
	uses          Use
	field
}

type field struct {
	set func(*Scenario, string) error
	// number is the value in unit, for an axis. It is nil for a word.
	number func(Scenario) float64
	unit   string
}

// Parameters returns those that bear on a method.
func Parameters(use Use) []Parameter {
	const all = Modelling | Simulating | Sizing
	grace := "0" // as in ThriftStore
	if use == Sizing {
		grace = units.FormatDuration(serverGrace)
	}
	return slices.DeleteFunc([]Parameter{
		{Target, "99.99%", "share of time for which an object should have a replica online", Sizing,
			numeric(func(s *Scenario) *float64 { return &s.Target }, parseTarget, 0.01, "%")},
		{Nodes, "1000", "number of desktops", all, whole(func(s *Scenario) *int { return &s.Nodes }, maxNodes)},
		{Data, "32TiB", "data stored, not counting replicas", all, size(func(s *Scenario) *core.Bytes { return &s.Data }, 1, core.TiB)},
		{Replicas, "3", "replicas of each object on desktops", all, whole(func(s *Scenario) *int { return &s.Replicas }, core.MaxReplicas)},
		{NodeBandwidth, "2Mbps", "each desktop's bandwidth for repair", all, rate(func(s *Scenario) *core.Rate { return &s.NodeBandwidth }, 1)},
		{DurableBandwidth, "1Mbps", "bandwidth for reading the durable tier", all, rate(func(s *Scenario) *core.Rate { return &s.DurableBandwidth }, 0)},
		{NodeLifetime, "1y", "mean time until a desktop's disk is gone for good", all, span(func(s *Scenario) *time.Duration { return &s.NodeLifetime }, time.Second, year)},
		{NodeSpace, "0", "space that each desktop lends; 0 is enough", Sizing, size(func(s *Scenario) *core.Bytes { return &s.NodeSpace }, 0, core.GiB)},
		{Downtime, "12h", "mean length of a transient failure, drawn exponentially; 0 is no such failures", Simulating | Sizing,
			span(func(s *Scenario) *time.Duration { return &s.Downtime }, 0, time.Hour)},
		{UptimeScale, "10d", "scale of the Weibull time between transient failures", Simulating | Sizing,
			span(func(s *Scenario) *time.Duration { return &s.UptimeScale }, time.Second, time.Hour)},
		{UptimeShape, "0.49", "shape of that distribution", Simulating | Sizing, decimal(func(s *Scenario) *float64 { return &s.UptimeShape }, 0.2, 100)},
		{"object-size", "1GiB", "size of one object", Simulating, size(func(s *Scenario) *core.Bytes { return &s.ObjectSize }, 1, core.MiB)},
		{Years, "4", "length of a run", Simulating, decimal(func(s *Scenario) *float64 { return &s.Years }, 1e-6, 10_000)},
		{Grace, grace, "wait for an absent desktop before repairing", Simulating | Sizing, span(func(s *Scenario) *time.Duration { return &s.Grace }, 0, time.Hour)},
		{"placement", "least-transfers", "where a repair goes: least-transfers, random or most-space", Simulating,
			word(func(s *Scenario) *placement.Policy { return &s.Placement }, placement.LeastTransfers, placement.Random, placement.MostSpace)},
		{"surplus", "keep", "when replicas return: keep the extra ones, as ThriftStore does, or trim them, as Gleaner does", Simulating,
			word(func(s *Scenario) *Surplus { return &s.Surplus }, Keep, Trim)},
		{"start", "steady", "how a run begins: steady, or cold with all desktops just switched on", Simulating, word(func(s *Scenario) *Start { return &s.Start }, Steady, Cold)},
		{"runs", "30", "number of runs", Simulating, whole(func(s *Scenario) *int { return &s.Runs }, 100_000)},
		{"seed", "1", "the same seed gives the same result", Simulating, numeric(func(s *Scenario) *uint64 { return &s.Seed }, parseSeed, 1, "")},
	}, func(p Parameter) bool { return p.uses&use == 0 })
}

func find(use Use, name Name) (Parameter, error) {
	var names []string
	for _, p := range Parameters(use) {
		names = append(names, string(p.Name))
		if p.Name == name {
			return p, nil
		}
	}
	return Parameter{}, fault.New(fault.Invalid, "%.64q is not one of %s", name, strings.Join(names, ", "))
}

// Set reads one parameter. Its error names the flag.
func (s *Scenario) Set(name Name, text string) error {
	p, err := find(Modelling|Simulating|Sizing, name)
	if err == nil {
		err = p.set(s, strings.TrimSpace(text))
	}
	if err != nil {
		return fault.Wrap(fault.Invalid, err, "--%s", name)
	}
	s.give(name)
	return nil
}

func (s *Scenario) give(name Name) {
	given := map[Name]bool{name: true} // copies of the scenario share the old one
	maps.Copy(given, s.given)
	s.given = given
}

func numeric[T ~int | ~int64 | ~uint64 | ~float64](of func(*Scenario) *T, parse func(string) (T, error), per float64, unit string) field {
	return field{
		set: func(s *Scenario, text string) (err error) {
			*of(s), err = parse(text)
			return err
		},
		number: func(s Scenario) float64 { return float64(*of(&s)) / per },
		unit:   unit,
	}
}

func atLeast[T ~int64](least T, parse func(string) (T, error), format func(T) string) func(string) (T, error) {
	return func(text string) (T, error) {
		value, err := parse(text)
		if err == nil && value < least {
			err = fault.New(fault.Invalid, "%q is too little; give at least %s", text, format(least))
		}
		return value, err
	}
}

func size(of func(*Scenario) *core.Bytes, least, unit core.Bytes) field {
	return numeric(of, atLeast(least, units.ParseBytes, units.FormatBytes), float64(unit), units.FormatBytes(unit)[1:])
}

func rate(of func(*Scenario) *core.Rate, least core.Rate) field {
	return numeric(of, atLeast(least, units.ParseRate, units.FormatRate), float64(mbps), "Mbps")
}

func span(of func(*Scenario) *time.Duration, least, unit time.Duration) field {
	return numeric(of, atLeast(least, units.ParseDuration, units.FormatDuration), float64(unit), units.FormatDuration(unit)[1:])
}

func whole(of func(*Scenario) *int, most int) field {
	return numeric(of, func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 || n > most {
			return 0, fault.New(fault.Invalid, "%.64q is not a whole number from 1 to %d", text, most)
		}
		return n, nil
	}, 1, "")
}

func decimal(of func(*Scenario) *float64, least, most float64) field {
	return numeric(of, func(text string) (float64, error) {
		n, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(n) || n < least || n > most {
			return 0, fault.New(fault.Invalid, "%.64q is not a plain number from %g to %g", text, least, most)
		}
		return n, nil
	}, 1, "")
}

func word[T ~string](of func(*Scenario) *T, words ...T) field {
	return field{set: func(s *Scenario, text string) error {
		*of(s) = T(strings.ToLower(text))
		if !slices.Contains(words, *of(s)) {
			return fault.New(fault.Invalid, "%.64q is not one of %v", text, words)
		}
		return nil
	}}
}

func parseSeed(text string) (uint64, error) {
	seed, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, fault.New(fault.Invalid, "%.64q is not a whole number of zero or more", text)
	}
	return seed, nil
}

// parseTarget takes a percentage or a share. A bare number above 1 can only be the former.
func parseTarget(text string) (float64, error) {
	digits, percent := strings.CutSuffix(text, "%")
	digits = strings.TrimSpace(digits)
	n, err := strconv.ParseFloat(digits, 64)
	if err == nil && (percent || n > 1) {
		n, err = strconv.ParseFloat(digits+"e-2", 64) // exact, as a division is not
	}
	if err != nil || !(n > 0 && n < 1) {
		return 0, fault.New(fault.Invalid, "%.64q is not an availability above 0%% and below 100%%, such as 99.99%%", text)
	}
	return n, nil
}
