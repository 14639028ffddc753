package conf

import (
	"fmt"
	"strconv"
	"strings"
)

// sample takes a percentage, or "auto" for nil.
func sample(field **float64) value {
	return parsed(field, "PERCENT", func(text string) (share *float64, err error) {
		if text == "auto" {
			return share, nil
		}
		n, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "%")), 64)
		if inRange := n >= 0 && n <= 100; err != nil || !inRange {
			return nil, fmt.Errorf("%.40q is neither auto nor a percentage from 0%% to 100%%", text)
		}
		return new(n / 100), nil
	})
}
