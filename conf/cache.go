package conf

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
)

// Cache holds the settings for when the benefactors hold only part of the data.
type Cache struct {
	// Origins are the URL prefixes that may be imported from.
	Origins       []string
	OriginProxy   string
	OriginRecheck time.Duration
	Eviction      string
	// HighWater and LowWater are shares of the donated space.
	HighWater, LowWater float64
}

func (c *Cache) table() table {
	return table{
		{"origin", "", prefixes(&c.Origins), "allow imports from under this URL, which may carry a login; may be repeated"},
		{"origin-proxy", "", optional(filePath(&c.OriginProxy)), "grid proxy for gsiftp origins (default: the host's certificate)"},
		{"origin-recheck", "1m", duration(&c.OriginRecheck, 0), "how long a cached import is served before its origin is asked whether it has changed"},
		{"eviction", "lvct", choice(&c.Eviction, "POLICY", "lvct", "lru", "gds", "lcb-k"), "which files leave full benefactors first: lvct, lru, gds or lcb-k"},
		{"high-water", "90%", percentage(&c.HighWater), "share of the donated space at which eviction begins"},
		{"low-water", "80%", percentage(&c.LowWater), "share at which it ends"},
	}
}

func prefixes(field *[]string) value {
	return parsed(field, listKind, func(text string) ([]string, error) {
		if text == "" {
			return nil, nil
		}
		_, err := origin.ParsePrefixes(strings.Fields(text))
		return strings.Fields(text), err
	})
}

func percentage(field *float64) value {
	return parsed(field, "PERCENT", func(text string) (float64, error) {
		n, err := strconv.Atoi(strings.TrimSpace(strings.TrimSuffix(text, "%")))
		if err != nil || n < 2 || n > 99 {
			return 0, fmt.Errorf("%.40q is not a whole percentage from 2%% to 99%%", text)
		}
		return float64(n) / 100, nil
	})
}
