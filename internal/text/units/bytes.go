package units

import (
	"math/big"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	bitsPerByte = 8

	aSize = "a size such as 500MB or 32TiB"
	aRate = "a rate such as 2Mbps (bits) or 10MB/s (bytes)"
)

// cutPrefix returns the multiple that a unit begins with, and the rest of it.
func cutPrefix(unit string) (factor int64, rest string) {
	if unit == "" {
		return 1, ""
	}
	power := strings.IndexByte("kKmMgGtTpP", unit[0])
	if power < 0 {
		return 1, unit
	}
	base, rest := int64(1000), unit[1:]
	if strings.HasPrefix(rest, "i") || strings.HasPrefix(rest, "I") {
		base, rest = 1024, rest[1:]
	}
	factor = base
	for range power / 2 {
		factor *= base
	}
	return factor, rest
}

// ParseBytes reads a size such as "32TiB" or "10 GB". A GB is 10^9 bytes and a
// GiB 2^30. Letter case does not matter. Only zero may go without a unit.
func ParseBytes(text string) (core.Bytes, error) {
	terms, err := split(text, aSize)
	if err != nil {
		return 0, err
	}
	t := terms[0]
	factor, rest := cutPrefix(t.unit)
	rest = strings.ToLower(rest)
	switch {
	case len(terms) > 1:
		return 0, invalid(text, "is not %s", aSize)
	case t.unit == "" && t.value.Sign() != 0:
		return 0, invalid(text, "has no unit; write %[1]sGiB, %[1]sMiB, or %[1]sB for bytes", t.digits)
	case rest == "" && len(t.unit) == 1:
		return 0, invalid(text, "is ambiguous; write %[1]sB for powers of 1000 or %[1]siB for powers of 1024",
			t.digits+strings.ToUpper(t.unit))
	case rest != "" && rest != "b" && rest != "byte" && rest != "bytes":
		return 0, invalid(text, "has an unknown unit; write %s", aSize)
	}
	n, err := whole(text, t.times(factor), "one byte")
	return core.Bytes(n), err
}

// ParseRate reads a rate in bits, such as "2Mbps" or "200 Mbit/s", or in
// bytes, such as "10MB/s". An Mbit is 10^6 bits. Only zero may go without a unit.
func ParseRate(text string) (core.Rate, error) {
	terms, err := split(text, aRate)
	if err != nil {
		return 0, err
	}
	t := terms[0]
	switch {
	case len(terms) > 1:
		return 0, invalid(text, "is not %s", aRate)
	case t.unit == "" && t.value.Sign() == 0:
		return 0, nil
	case t.unit == "":
		return 0, invalid(text, "has no unit; write %[1]sMbps for bits or %[1]sMB/s for bytes", t.digits)
	}
	factor, rest := cutPrefix(t.unit)
	prefix := t.unit[:len(t.unit)-len(rest)]
	value := t.times(factor)
	switch lower := strings.ToLower(rest); {
	case lower == "bit/s" || lower == "bits/s" || lower == "bit" || rest == "bps":
		value.Quo(value, big.NewRat(bitsPerByte, 1))
	case lower == "byte/s" || lower == "bytes/s" || rest == "Bps" || rest == "B/s" || rest == "B/S":
	case lower == "b/s" && len(prefix) == 2: // "mib/s": nobody counts bits that way
	case rest == "b/s" && prefix != strings.ToLower(prefix): // "Mb/s" was typed with care
		value.Quo(value, big.NewRat(bitsPerByte, 1))
	case lower == "b/s" || lower == "bps" || lower == "":
		return 0, invalid(text, "is ambiguous; write %[1]sbit/s for bits or %[1]sB/s for bytes", t.digits+strings.ToUpper(prefix))
	default:
		return 0, invalid(text, "has an unknown unit; write %s", aRate)
	}
	n, err := whole(text, value, "one byte a second")
	return core.Rate(n), err
}

// FormatBytes writes a size to about three digits, as in "1.5GiB".
func FormatBytes(n core.Bytes) string {
	return scaled(int64(n), 1024, "B", "KiB", "MiB", "GiB", "TiB", "PiB")
}

// FormatRate writes a rate to about three digits, as in "12.5MB/s".
func FormatRate(r core.Rate) string {
	return scaled(int64(r), 1000, "B/s", "kB/s", "MB/s", "GB/s", "TB/s")
}
