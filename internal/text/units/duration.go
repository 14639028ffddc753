package units

import (
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	aDuration = "a duration such as 30s, 1h30m or 14d"

	day  = 24 * time.Hour
	week = 7 * day
	year = 365 * day
)

type timeUnit struct {
	length time.Duration
	names  []string // the first is the one written
}

// timeUnits run from the longest to the shortest.
var timeUnits = []timeUnit{
	{year, []string{"y", "yr", "yrs", "year", "years"}},
	{week, []string{"w", "week", "weeks"}},
	{day, []string{"d", "day", "days"}},
	{time.Hour, []string{"h", "hr", "hrs", "hour", "hours"}},
	{time.Minute, []string{"m", "min", "mins", "minute", "minutes"}},
	{time.Second, []string{"s", "sec", "secs", "second", "seconds"}},
	{time.Millisecond, []string{"ms"}},
	{time.Microsecond, []string{"us", "µs", "μs"}},
	{time.Nanosecond, []string{"ns"}},
}

// ParseDuration reads a duration such as "1h30m", "14 days" or "1y". A day is
// 24 hours and a year 365 days. Only zero may go without a unit.
func ParseDuration(text string) (time.Duration, error) {
	terms, err := split(text, aDuration)
	if err != nil {
		return 0, err
	}
	if len(terms) == 1 && terms[0].unit == "" && terms[0].value.Sign() == 0 {
		return 0, nil
	}
	total := new(big.Rat)
	for _, t := range terms {
		name := strings.ToLower(t.unit)
		i := slices.IndexFunc(timeUnits, func(u timeUnit) bool { return slices.Contains(u.names, name) })
		switch {
		case name == "":
			return 0, invalid(text, "has no unit after %[1]s; write %[1]ss, %[1]sm, %[1]sh or %[1]sd", t.digits)
		case t.unit == "M":
			return 0, invalid(text, "is ambiguous; write %sm for minutes, and months as days, such as 30d", t.digits)
		case strings.HasPrefix(name, "mo"):
			return 0, invalid(text, "counts months, which differ in length; write days, such as 30d")
		case i < 0:
			return 0, invalid(text, "has an unknown unit; write %s", aDuration)
		}
		total.Add(total, t.times(int64(timeUnits[i].length)))
	}
	n, err := whole(text, total, "one nanosecond")
	return time.Duration(n), err
}

// FormatDuration writes a duration in its largest unit and the next, as in
// "1h30m" or "14d", and drops the rest.
func FormatDuration(d time.Duration) string {
	if d == 0 {
		return "0s"
	}
	text, rest, places := "", d.Abs(), 0
	if d < 0 {
		text = "-"
	}
	for _, u := range timeUnits {
		if u.length == week || places == 0 && rest < u.length {
			continue
		}
		if rest >= u.length {
			text += strconv.FormatInt(int64(rest/u.length), 10) + u.names[0]
		}
		rest %= u.length
		places++
		if places == 2 {
			break
		}
	}
	return text
}
