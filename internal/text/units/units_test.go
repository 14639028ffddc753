package units

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func check[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range bad {
		if _, err := parse(text); !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want a message with %q", text, err, want)
		}
	}
}

func TestParseBytes(t *testing.T) {
	check(t, ParseBytes, map[string]core.Bytes{
		"32TiB": 32 * core.TiB, " 10 GB ": 10e9, "10\u00a0gb": 10e9, "1.5GiB": 1536 * core.MiB, "0": 0, ".5kB": 500,
		"4Mi": 4 * core.MiB, "12 bytes": 12, "010B": 10, "1.1PB": 11e14, "9223372036854775807B": math.MaxInt64,
	}, map[string]string{
		"1.5g": "ambiguous; write 1.5GB for powers of 1000 or 1.5GiB", "100": "write 100GiB", "": "not a size", "GB": "not a size",
		"-1GB": "negative", "1,5GB": "comma", "9000PiB": "too large", "1 000 GB": "not a size", "1.2.3GB": "not a size",
		"1e9B": "not a size", "5Gbit": "unknown unit", "5x": "unknown unit", "0.1B": "less than", "5%": "not a size", "1/2GB": "not a size",
	})
}

func TestParseRate(t *testing.T) {
	check(t, ParseRate, map[string]core.Rate{
		"2Mbps": 250e3, "2mbps": 250e3, "200 Mbit/s": 25e6, "8Mb/s": 1e6, "1gbit": 125e6, "10MB/s": 10e6, "10MBps": 10e6,
		"1MiB/s": 1 << 20, "1mib/s": 1 << 20, "512B/s": 512, "0": 0,
	}, map[string]string{
		"10": "write 10Mbps", "10mb/s": "write 10Mbit/s for bits or 10MB/s", "10MBPS": "ambiguous", "10M": "ambiguous",
		"10MB": "10MB/s", "1bps": "less than",
	})
}

func TestParseDuration(t *testing.T) {
	check(t, ParseDuration, map[string]time.Duration{
		"14d": 14 * day, "1y": 365 * day, "1h30m": 90 * time.Minute, "1 hour 30 min": 90 * time.Minute, "1.5H": 90 * time.Minute,
		"2w": 14 * day, "250ms": 250 * time.Millisecond, "0": 0, "0s": 0,
	}, map[string]string{
		"15": "write 15s, 15m", "1h30": "no unit after 30", "1M": "ambiguous", "2 months": "30d", "300y": "too large",
		"-1s": "negative", "1:30": "not a duration", "1x": "unknown unit",
	})
}

func TestFormat(t *testing.T) {
	for _, c := range [][2]string{
		{FormatBytes(0), "0B"}, {FormatBytes(1023), "1023B"}, {FormatBytes(100 * core.GiB), "100GiB"}, {FormatBytes(-1536), "-1.5KiB"},
		{FormatBytes(core.MiB - 1), "1MiB"}, {FormatBytes(100e9), "93.1GiB"}, {FormatRate(12.5e6), "12.5MB/s"},
		{FormatDuration(0), "0s"}, {FormatDuration(14 * day), "14d"}, {FormatDuration(90*time.Minute + time.Second), "1h30m"},
		{FormatDuration(year + day), "1y1d"}, {FormatDuration(-1500 * time.Millisecond), "-1s500ms"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
