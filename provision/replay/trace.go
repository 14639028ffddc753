package replay

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
	"github.com/gleaner-grid/gleaner/provision/internal/sheet"
)

const (
	maxTrace = core.GiB
	// MaxFiles bounds a synthetic trace.
	MaxFiles = 2_000_000
)

type fileID int32

type access struct {
	at   outage.Seconds
	file fileID
}

// Trace is reads of whole files, in order of time from 0.
type Trace struct {
	accesses []access
	sizes    []core.Bytes
	// Synthetic is true if the trace was generated.
	Synthetic bool
}

// Totals returns the number of reads and of files, and the size of those.
func (t Trace) Totals() (reads, files int, bytes core.Bytes) {
	for _, size := range t.sizes {
		bytes += size
	}
	return len(t.accesses), len(t.sizes), bytes
}

// builder numbers files by name. A file is as large as its largest read.
type builder struct {
	Trace
	ids map[string]fileID
}

func (b *builder) add(at float64, name string, size core.Bytes) {
	id, known := b.ids[name]
	if !known {
		id = fileID(len(b.sizes))
		b.ids[name], b.sizes = id, append(b.sizes, 0)
	}
	b.sizes[id], b.accesses = max(b.sizes[id], size), append(b.accesses, access{outage.Seconds(at), id})
}

func (t Trace) ordered() Trace {
	slices.SortStableFunc(t.accesses, func(a, b access) int { return cmp.Compare(a.at, b.at) })
	for i := len(t.accesses) - 1; i >= 0; i-- {
		t.accesses[i].at -= t.accesses[0].at
	}
	return t
}

// Read reads CSV with the columns time, file and size, or the server's log in JSON.
func Read(path string) (Trace, error) {
	text, err := textfile.Read(path, maxTrace)
	if err != nil {
		return Trace{}, err
	}
	b := &builder{ids: map[string]fileID{}}
	if strings.Contains(text, `"message":"`) {
		err = b.readLog(text)
	} else {
		err = b.readTable(text)
	}
	if err != nil {
		return Trace{}, fault.Wrap(fault.Invalid, err, "%s", path)
	}
	return b.ordered(), nil
}

func (b *builder) readTable(text string) error {
	var clock sheet.Clock
	columns := []sheet.Column{
		{Names: []string{"time", "timestamp", "date", "seconds"}}, {Names: []string{"file", "path", "name"}}, {Names: []string{"size", "bytes"}},
	}
	err := sheet.Read(text, columns, func(cells []string) error {
		at, err := clock.Seconds(cells[0])
		if err != nil {
			return err
		}
		size, err := parseSize(cells[2])
		b.add(at, cells[1], size)
		return err
	})
	return cmp.Or(err, clock.Check())
}

func parseSize(cell string) (size core.Bytes, err error) {
	n, err := sheet.Number(cell)
	size = core.Bytes(min(n, float64(core.PiB)))
	if err != nil && strings.ContainsAny(cell, "bB") {
		size, err = units.ParseBytes(cell)
	} else if err == nil && n != math.Trunc(n) {
		err = fault.New(fault.Invalid, "%q is not a whole number of bytes; write a unit after it, such as GB", cell)
	}
	if err == nil && size > core.MaxFileSize {
		err = fault.New(fault.Invalid, "%.64q is larger than a file can be", cell)
	}
	return size, err
}

// readLog takes the downloads that ended well. An upload makes another file of that name.
func (b *builder) readLog(text string) error {
	for line := range strings.Lines(text) {
		var entry struct {
			Message, Path, Error string
			Direction            core.Direction
			Time                 time.Time
			Bytes                core.Bytes
		}
		_, rest, _ := strings.Cut(line, "{") // a system's journal puts its own words first
		if json.Unmarshal([]byte("{"+rest), &entry) != nil || entry.Message != "transfer" || entry.Error != "" {
			continue
		}
		if entry.Direction == core.Upload {
			delete(b.ids, entry.Path)
		} else if entry.Bytes > 0 {
			b.add(float64(entry.Time.UnixMilli())/1000, entry.Path, min(entry.Bytes, core.MaxFileSize))
		}
	}
	if len(b.accesses) == 0 {
		return fault.New(fault.Invalid, "the log has no download")
	}
	return nil
}

// Reuse says when a synthetic file is read again.
type Reuse string

// With Bursts the time to the next read is log-uniform from a minute to a month.
// With Spread each read falls at any time.
const (
	Bursts Reuse = "bursts"
	Spread Reuse = "spread"
)

// Synthesise makes a trace of six months. How often its files are read, and their
// mean size, follow the LVCT paper's Table 1. The rest is assumed: sizes are
// log-normal, a file read over four times is read ten times on average, and so is reuse.
func Synthesise(files int, reuse Reuse, seed uint64) Trace {
	const (
		span, minute, month = 182 * 86400.0, 60.0, 30 * 86400.0
		meanSize            = 144.9e12 / 207_331
	)
	random, t := rand.New(rand.NewPCG(seed, 0)), Trace{Synthetic: true}
	for id := range fileID(files) {
		reads, lot := 1, random.IntN(207_331)
		for _, count := range []int{115_930, 34_514, 17_772, 10_770} {
			lot -= count
			if lot >= 0 {
				reads++
			}
		}
		if reads > 4 {
			reads += int(5.5 * random.ExpFloat64())
		}
		t.sizes = append(t.sizes, core.Bytes(meanSize*math.Exp(random.NormFloat64()-0.5)))
		for at := span * random.Float64(); reads > 0; reads-- {
			t.accesses = append(t.accesses, access{outage.Seconds(math.Round(math.Mod(at, span))), id})
			at += minute * math.Pow(month/minute, random.Float64())
			if reuse == Spread {
				at = span * random.Float64()
			}
		}
	}
	return t.ordered()
}

// WriteCSV writes what Read reads.
func (t Trace) WriteCSV(w io.Writer) error {
	rows := [][]string{{"time", "file", "size"}}
	for _, a := range t.accesses {
		rows = append(rows, []string{strconv.FormatFloat(float64(a.at), 'f', -1, 64), "file-" + strconv.Itoa(int(a.file)), strconv.FormatInt(int64(t.sizes[a.file]), 10)})
	}
	return csv.NewWriter(w).WriteAll(rows)
}
