// Package units reads and writes sizes, rates and durations as people type
// them. It refuses what could mean two things, with a fault.Invalid that says
// what to write instead. It does not know where the text came from.
package units

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"unicode"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// maxText bounds the text of one value, in bytes.
const maxText = 64

func invalid(text, format string, args ...any) error {
	return fault.New(fault.Invalid, "%.64q %s", text, fmt.Sprintf(format, args...))
}

// term is a number and the unit that follows it.
type term struct {
	digits string
	value  *big.Rat
	unit   string
}

func (t term) times(factor int64) *big.Rat {
	return new(big.Rat).Mul(t.value, big.NewRat(factor, 1))
}

// split cuts text into at least one term. what names the quantity, with examples.
func split(text, what string) ([]term, error) {
	rest := strings.TrimSpace(text)
	switch {
	case rest == "" || len(rest) > maxText:
		return nil, invalid(text, "is not %s", what)
	case strings.HasPrefix(rest, "-"):
		return nil, invalid(text, "is negative; write %s", what)
	case strings.Contains(rest, ","):
		return nil, invalid(text, "has a comma, which could mark decimals or thousands; use a point for decimals and nothing for thousands")
	}
	var terms []term
	for rest != "" {
		var t term
		t.digits, rest = cutWhile(rest, func(r rune) bool { return r == '.' || '0' <= r && r <= '9' })
		t.unit, rest = cutWhile(rest, func(r rune) bool { return r == '/' || unicode.IsLetter(r) })
		var ok bool
		if t.value, ok = new(big.Rat).SetString(t.digits); !ok {
			return nil, invalid(text, "is not %s", what)
		}
		terms = append(terms, t)
	}
	return terms, nil
}

// cutWhile cuts off the leading runes that match, and any space after them.
func cutWhile(s string, match func(rune) bool) (head, rest string) {
	rest = strings.TrimLeftFunc(s, match)
	return s[:len(s)-len(rest)], strings.TrimSpace(rest)
}

// whole rounds down, but never to zero, which often means "no limit".
func whole(text string, value *big.Rat, least string) (int64, error) {
	n := new(big.Int).Quo(value.Num(), value.Denom())
	switch {
	case !n.IsInt64():
		return 0, invalid(text, "is too large")
	case n.Sign() == 0 && value.Sign() != 0:
		return 0, invalid(text, "is less than %s", least)
	}
	return n.Int64(), nil
}

// scaled writes n in the largest unit that it fills, to about three digits.
func scaled(n int64, step float64, names ...string) string {
	value, sign := float64(n), ""
	if n < 0 {
		value, sign = -value, "-"
	}
	for len(names) > 1 && value >= step-0.5 {
		value, names = value/step, names[1:]
	}
	if value >= 100 {
		return sign + strconv.FormatFloat(value, 'f', 0, 64) + names[0]
	}
	return sign + strconv.FormatFloat(value, 'g', 3, 64) + names[0]
}
