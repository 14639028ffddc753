package sheet

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

var (
	// These can be read only one way: 1,234,567.5 and 1.234.567,5 and 1 234,5.
	commaGroups = regexp.MustCompile(`^[1-9]\d{0,2}((,\d{3}){2,}(\.\d+)?|,\d{3}\.\d+)$`)
	pointGroups = regexp.MustCompile(`^[1-9]\d{0,2}((\.\d{3}){2,}(,\d+)?|\.\d{3},\d+)$`)
	spaceGroups = regexp.MustCompile(`^[1-9]\d{0,2}([ '\x{a0}\x{202f}’]\d{3})+([.,]\d+)?$`)
	// This can be read two ways: 1,234.
	oneGroup = regexp.MustCompile(`^[1-9]\d{0,2},\d{3}$`)
	// And this, 1.234, in a file that also has 0,5.
	onePoint     = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)
	decimalComma = regexp.MustCompile(`^[\d.]+,(\d{1,2}|\d{4,})$`)
	// So can this: 01/02/2026.
	localDate = regexp.MustCompile(`^\d{1,2}[/.-]\d{1,2}[/.-]\d{2,4}( |$)`)
)

// decimalPoints watches for points that may group thousands.
type decimalPoints struct {
	commas   bool
	doubtful string
}

func (d *decimalPoints) check(cells []string) error {
	for _, cell := range cells {
		d.commas = d.commas || strings.Contains(cell, ",") && decimalComma.MatchString(cell)
		if len(cell) <= len("123.456") && onePoint.MatchString(cell) {
			d.doubtful = cell
		}
	}
	if d.commas && d.doubtful != "" {
		return fault.New(fault.Invalid, "the point in %q could mark decimals or thousands in this file; save it with commas between cells, decimal points and no separator", d.doubtful)
	}
	return nil
}

// Number reads a cell that is not negative. A lone point marks decimals.
func Number(cell string) (float64, error) {
	text := cell
	switch {
	case !strings.ContainsFunc(cell, func(r rune) bool { return r < '0' || r > '9' }):
	case oneGroup.MatchString(cell):
		return 0, fault.New(fault.Invalid, "the comma in %q could mark decimals or thousands; save numbers with a decimal point and no separator", cell)
	case commaGroups.MatchString(cell):
		text = strings.ReplaceAll(cell, ",", "")
	case pointGroups.MatchString(cell):
		text = strings.ReplaceAll(cell, ".", "")
	case spaceGroups.MatchString(cell):
		text = strings.Map(func(r rune) rune {
			if unicode.IsDigit(r) || r == '.' || r == ',' {
				return r
			}
			return -1
		}, cell)
	}
	n, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || !(n >= 0) || math.IsInf(n, 0) {
		return 0, fault.New(fault.Invalid, "%.64q is not a number of zero or more", cell)
	}
	return n, nil
}

// Clock reads a column of times as seconds. They may be dates or offsets, but not a mixture.
type Clock struct {
	sawDate, sawOffset bool
	// These tell whether the column looks like a spreadsheet's count of days.
	sawFraction, sawOther bool
}

// Spreadsheets count days from 1900. These are 2000 and 2050.
const firstSerialDay, lastSerialDay = 36526, 54789

// Check is called after the last cell. It refuses dates that were saved as numbers.
func (c *Clock) Check() error {
	if c.sawFraction && !c.sawOther {
		return fault.New(fault.Invalid, "the times look like a spreadsheet's day numbers; format them as 2026-03-01 14:30:00, or if they are seconds write s after each")
	}
	return nil
}

// Dated reports whether the seconds count from 1970, and not from the start of the table.
func (c *Clock) Dated() bool { return c.sawDate }

// Seconds reads a number of seconds, a duration such as 36h, or a date such as
// 2026-03-01 14:30, which is in UTC unless it says otherwise.
func (c *Clock) Seconds(cell string) (float64, error) {
	seconds, dated, err := readTime(cell)
	if err != nil {
		return 0, err
	}
	c.sawFraction = c.sawFraction || seconds != math.Trunc(seconds)
	c.sawOther = c.sawOther || dated || seconds < firstSerialDay || seconds > lastSerialDay || strings.ContainsFunc(cell, unicode.IsLetter)
	c.sawDate, c.sawOffset = c.sawDate || dated, c.sawOffset || !dated
	if c.sawDate && c.sawOffset {
		return 0, fault.New(fault.Invalid, "the times mix dates with offsets, at %.64q; use one kind", cell)
	}
	return seconds, nil
}

func readTime(cell string) (seconds float64, dated bool, err error) {
	if n, err := Number(cell); err == nil || oneGroup.MatchString(cell) {
		return n, false, err
	}
	text := strings.ReplaceAll(strings.Replace(strings.ToUpper(cell), "T", " ", 1), "/", "-")
	for _, clock := range []string{" 15:04:05Z07:00", " 15:04:05", " 15:04", "", " 15:04Z07:00", " 15:04:05Z0700", " 15:04:05 Z07:00", " 15:04:05 UTC", " 3:04:05 PM", " 3:04 PM"} {
		if t, err := time.Parse("2006-1-2"+clock, text); err == nil {
			return float64(t.UnixMilli()) / 1000, true, nil
		}
	}
	if d, err := units.ParseDuration(cell); err == nil {
		return d.Seconds(), false, nil
	}
	if localDate.MatchString(cell) {
		return 0, false, fault.New(fault.Invalid, "%.64q does not say which is the day and which the month; save dates as 2026-03-01 14:30:00", cell)
	}
	return 0, false, fault.New(fault.Invalid, "%.64q is not a time; write seconds, a duration such as 36h, or a date such as 2026-03-01 14:30:00", cell)
}
