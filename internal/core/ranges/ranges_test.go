package ranges

import (
	"math/bits"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// mask has a bit for each byte of the ranges.
func mask(ranges ...Range) (m uint64) {
	for _, r := range ranges {
		for i := r.Start; i < r.End; i++ {
			m |= 1 << i
		}
	}
	return m
}

func wellFormed(s Set) bool {
	end := core.Bytes(-1)
	for _, r := range s {
		if r.Start <= end || r.End <= r.Start || r.End > core.MaxFileSize {
			return false
		}
		end = r.End
	}
	return true
}

func TestSetAgreesWithABitmap(t *testing.T) {
	anyRange := rapid.Custom(func(t *rapid.T) Range {
		start := rapid.Int64Range(0, 48).Draw(t, "start")
		return Range{core.Bytes(start), core.Bytes(start + rapid.Int64Range(-1, 15).Draw(t, "length"))}
	})
	rapid.Check(t, func(t *rapid.T) {
		var s Set
		var held uint64
		for _, r := range rapid.SliceOfN(anyRange, 1, 20).Draw(t, "ranges") {
			missing := s.Missing(r)
			if !wellFormed(missing) || mask(missing...) != mask(r)&^held {
				t.Fatalf("%v lacks %v of %v", s, missing, r)
			}
			if s.Covers(r) != (mask(r)&^held == 0) || s.Overlaps(r) != (mask(r)&held != 0) {
				t.Fatalf("%v and %v: covers %v, overlaps %v", s, r, s.Covers(r), s.Overlaps(r))
			}
			s, held = s.Add(r), held|mask(r)
			if !wellFormed(s) || mask(s...) != held {
				t.Fatalf("%v after adding %v", s, r)
			}
			if int(s.Total()) != bits.OnesCount64(held) || int(s.End()) != bits.Len64(held) || int(s.Prefix()) != bits.TrailingZeros64(^held) {
				t.Fatalf("%v: total %d, end %d, prefix %d", s, s.Total(), s.End(), s.Prefix())
			}
		}
	})
}

func TestParse(t *testing.T) {
	most := strings.Repeat("0-1,", MaxParsed-1) + "0-1"
	for text, want := range map[string]string{"0-0": "", "20-30, 0-10": "0-10,20-30", "0-5,5-7,6-9": "0-9", most: "0-1"} {
		if got, err := Parse(text); err != nil || got.String() != want {
			t.Errorf("%.40q: %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "5", "5-", "-5", "5-4", "0-1,", "0-1-2", "+0-1", "0x0-1", "0-70368744177665", "0-99999999999999999999", most + ",0-1"} {
		if got, err := Parse(text); !fault.Is(err, fault.Invalid) {
			t.Errorf("%.40q: %v, %v", text, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"0-0", "20-30, 0-10,10-15", "0-70368744177664", "1-"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse(text)
		if err != nil && !fault.Is(err, fault.Invalid) || !wellFormed(s) {
			t.Fatalf("%v, %v", s, err)
		}
		if again, err := Parse(s.String()); len(s) > 0 && (err != nil || !slices.Equal(again, s)) {
			t.Fatalf("%v came back as %v, %v", s, again, err)
		}
	})
}
