package metadata

import (
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// A hole is a part of a file that was never written. It costs its writer
// nothing, but an object in the durable tier holds it as zeros, and a checksum
// has to read them. So a file may have only freeHoles bytes of holes, and
// holesPerByte more for each byte that was written.
const (
	freeHoles    = 16 * core.GiB
	holesPerByte = 100
)

// extent is a file, or a part of one, as written bytes and holes.
type extent struct{ data, holes core.Bytes }

func extentOf(v core.Version) extent { return extentWithin(v, ranges.Range{End: v.Size}) }

func extentWithin(v core.Version, part ranges.Range) (e extent) {
	for _, c := range v.Chunks {
		e.data += max(0, min(part.End, c.End())-max(part.Start, c.Offset))
	}
	e.holes = max(0, min(part.End, v.Size)-part.Start) - e.data
	return e
}

// check fails if there are more holes than a file may have.
func (e extent) check() error {
	if e.holes <= freeHoles+holesPerByte*e.data {
		return nil
	}
	return fault.New(fault.Limit, "%s of holes go with only %s of data, and the limit is %s plus %d times the data",
		units.FormatBytes(e.holes), units.FormatBytes(e.data), units.FormatBytes(freeHoles), holesPerByte)
}

// mostlyHoles reports that a flush would write little else but zeros, and many of them.
func (e extent) mostlyHoles() bool { return e.holes > core.MaxChunkSize+e.data }
