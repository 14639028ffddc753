// Package ranges keeps sets of byte ranges, and reads and writes them as
// GridFTP's restart markers do.
package ranges

import (
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// MaxParsed bounds the ranges that Parse accepts.
const MaxParsed = 8192

// Range is the bytes from Start up to, and not including, End.
type Range struct{ Start, End core.Bytes }

// Length returns the number of bytes in the range.
func (r Range) Length() core.Bytes { return r.End - r.Start }

// Set is sorted ranges that are not empty and do not touch.
type Set []Range

// Of returns the set that holds one range.
func Of(start, end core.Bytes) Set { return Set(nil).Add(Range{start, end}) }

// Add returns the set with r in it. Like append, it may change s.
func (s Set) Add(r Range) Set {
	if r.End <= r.Start {
		return s
	}
	first := sort.Search(len(s), func(i int) bool { return s[i].End >= r.Start })
	past := sort.Search(len(s), func(i int) bool { return s[i].Start > r.End })
	if first < past {
		r = Range{min(r.Start, s[first].Start), max(r.End, s[past-1].End)}
	}
	return slices.Replace(s, first, past, r)
}

// Missing returns the parts of r that are not in the set.
func (s Set) Missing(r Range) Set {
	var missing Set
	first := sort.Search(len(s), func(i int) bool { return s[i].End > r.Start })
	for _, held := range s[first:] {
		if held.Start >= r.End {
			break
		}
		missing = missing.Add(Range{r.Start, held.Start})
		r.Start = held.End
	}
	return missing.Add(r)
}

// Covers reports whether all of r is in the set.
func (s Set) Covers(r Range) bool { return len(s.Missing(r)) == 0 }

// Overlaps reports whether any of r is in the set.
func (s Set) Overlaps(r Range) bool { return s.Missing(r).Total() < r.Length() }

// Total returns the number of bytes in the set.
func (s Set) Total() core.Bytes {
	var total core.Bytes
	for _, r := range s {
		total += r.Length()
	}
	return total
}

// End returns the offset just past the last byte, or 0 for an empty set.
func (s Set) End() core.Bytes {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1].End
}

// Prefix returns the length of the run that begins at offset 0.
func (s Set) Prefix() core.Bytes {
	if len(s) == 0 || s[0].Start > 0 {
		return 0
	}
	return s[0].End
}

// String writes the set as "0-10,20-30".
func (s Set) String() string {
	var text []byte
	for i, r := range s {
		if i > 0 {
			text = append(text, ',')
		}
		text = append(strconv.AppendInt(text, int64(r.Start), 10), '-')
		text = strconv.AppendInt(text, int64(r.End), 10)
	}
	return string(text)
}

// Parse reads "0-10,20-30". Ranges may be empty, overlap and come in any order.
func Parse(text string) (Set, error) {
	if strings.Count(text, ",") >= MaxParsed {
		return nil, fault.New(fault.Invalid, "at most %d ranges are taken", MaxParsed)
	}
	var set Set
	for item := range strings.SplitSeq(text, ",") {
		from, to, _ := strings.Cut(item, "-")
		start, err := ParseOffset(from)
		if err != nil {
			return nil, err
		}
		end, err := ParseOffset(to)
		if err != nil {
			return nil, err
		}
		if end < start {
			return nil, fault.New(fault.Invalid, "a range ends before it starts")
		}
		set = set.Add(Range{start, end})
	}
	return set, nil
}

// ParseOffset reads an offset or a length.
func ParseOffset(text string) (core.Bytes, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 63)
	if err != nil || core.Bytes(n) > core.MaxFileSize {
		return 0, fault.New(fault.Invalid, "expected a number of bytes from 0 to %d", core.MaxFileSize)
	}
	return core.Bytes(n), nil
}
