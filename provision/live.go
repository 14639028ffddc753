package provision

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
)

// Observe takes from a running store whatever was not given: its sizes, and how
// many benefactors were offline hour by hour. It returns for how long that has been watched.
func (s *Scenario) Observe(status api.Status, uptimes api.Uptimes) (watched time.Duration, err error) {
	var space, reported core.Bytes
	for _, b := range status.Benefactors {
		if b.Space > 0 {
			space, reported = space+b.Space, reported+1
		}
	}
	if !s.given[Nodes] {
		s.Nodes = len(status.Benefactors)
	}
	if !s.given[Data] {
		s.Data = status.Bytes
	}
	if !s.given[NodeSpace] && reported > 0 {
		s.NodeSpace = space / reported
	}
	if !s.given[Grace] {
		s.Grace = status.Grace
		s.give(Grace)
	}
	spells := spellsOf(uptimes)
	for _, spell := range spells {
		watched += time.Duration(spell.Length) * time.Second
	}
	if s.given[Downtime] || s.given[UptimeScale] || s.given[UptimeShape] {
		watched = 0
	} else {
		s.observed = spells
	}
	switch {
	case status.Durable == api.NoTier:
		err = fault.New(fault.Invalid, "the store has no durable tier, so its replicas must also keep files from being lost; `gleaner plan simulate --no-durable` shows how well they do")
	case s.Nodes == 0:
		err = fault.New(fault.Invalid, "the store has no benefactors yet; say how many it will have with --nodes")
	case s.Data == 0:
		err = fault.New(fault.Invalid, "the store holds no data yet; say how much it will hold with --data")
	}
	return watched, err
}

func spellsOf(uptimes api.Uptimes) (spells []outage.Spell) {
	type tally struct{ watched, online, longest int }
	var hours []tally // the latest first
	for _, b := range uptimes.Benefactors {
		for age := range b.Hours {
			if age == len(hours) {
				hours = append(hours, tally{})
			}
			h, sum := b.Hours[len(b.Hours)-1-age], hours[age]
			hours[age] = tally{sum.watched + int(h.Watched), sum.online + int(h.Online), max(sum.longest, int(h.Watched))}
		}
	}
	for _, h := range hours {
		if h.watched > 0 {
			spells = append(spells, outage.Spell{Offline: 1 - float64(h.online)/float64(h.watched), Length: outage.Seconds(h.longest)})
		}
	}
	return spells
}

// DescribeWatch says what observed uptimes rest on.
func DescribeWatch(watched time.Duration) string {
	text := "Uptimes are as observed over " + units.FormatDuration(watched) + "."
	if watched < 7*24*time.Hour {
		text += " That is less than a week, so it may miss nights and weekends."
	}
	return text
}
