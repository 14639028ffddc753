package core

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// An entry's time lies in the years 1 to 9999, since FTP's listings and JSON
// have four digits for the year. These are seconds since 1970.
const (
	earliestSecond = -62135596800
	latestSecond   = 253402300799
)

// CheckTime refuses a time that an entry cannot have.
func CheckTime(t time.Time) error {
	if seconds := t.Unix(); seconds < earliestSecond || seconds > latestSecond {
		return fault.New(fault.Invalid, "a time must lie in the years 1 to 9999, and %d seconds since 1970 does not; was it given in a smaller unit?", seconds)
	}
	return nil
}

// NearestTime returns the time, in UTC, that an entry can have and that is nearest to the one given.
func NearestTime(seconds int64, nanos uint32) time.Time {
	return time.Unix(min(max(seconds, earliestSecond), latestSecond), min(int64(nanos), int64(time.Second)-1)).UTC()
}
