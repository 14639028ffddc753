package outage

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
	"github.com/gleaner-grid/gleaner/provision/internal/sheet"
)

const (
	maxTrace = 256 * core.MiB
	// firstUnixTime, in 2001, tells seconds since 1970 from seconds since the start.
	firstUnixTime = 1e9
)

// Read reads a trace in CSV, whose rows may be in any order. It ends with its last event.
func Read(path string) (History, error) {
	text, err := textfile.Read(path, maxTrace)
	if err != nil {
		return History{}, err
	}
	history, err := parse(text)
	if err != nil {
		return history, fault.Wrap(fault.Invalid, err, "%s", path)
	}
	return history, nil
}

func parse(text string) (h History, err error) {
	var clock sheet.Clock
	nodes := map[string]Node{}
	columns := []sheet.Column{
		{Names: []string{"node", "host", "name", "benefactor"}}, {Names: []string{"time", "timestamp", "date", "seconds"}}, {Names: []string{"event", "state", "status"}},
	}
	err = sheet.Read(text, columns, func(cells []string) error {
		at, err := clock.Seconds(cells[1])
		if err != nil {
			return err
		}
		kind, err := parseKind(cells[2])
		name := strings.ToLower(cells[0])
		if _, known := nodes[name]; !known {
			nodes[name] = Node(len(nodes))
		}
		h.Events = append(h.Events, Event{Seconds(at), nodes[name], kind})
		return err
	})
	if err = cmp.Or(err, clock.Check()); err != nil {
		return h, err
	}
	// Numbering by name keeps the order of the rows from bearing on the result.
	byName := make([]Node, len(nodes))
	for i, name := range slices.Sorted(maps.Keys(nodes)) {
		byName[nodes[name]] = Node(i)
	}
	for i, e := range h.Events {
		h.Events[i].Node = byName[e.Node]
	}
	// Within one instant, a node goes before it comes back.
	slices.SortFunc(h.Events, func(a, b Event) int {
		return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(b.Kind, a.Kind), cmp.Compare(a.Node, b.Node))
	})
	start := h.Events[0].At
	if !clock.Dated() && start < firstUnixTime {
		start = 0
	}
	for i := range h.Events {
		h.Events[i].At -= start
	}
	h.Nodes, h.Span = len(nodes), h.Events[len(h.Events)-1].At
	if h.Span == 0 {
		return h, fault.New(fault.Invalid, "the trace covers no time; it ends with its last event, so add a later one")
	}
	return h, nil
}

func parseKind(cell string) (Kind, error) {
	switch strings.ToLower(cell) {
	case "up", "online":
		return Up, nil
	case "down", "offline":
		return Down, nil
	case "lost", "dead":
		return Lost, nil
	}
	return Up, fault.New(fault.Invalid, "%.64q is not an event; write up, down, or lost for a disk that is gone for good", cell)
}
