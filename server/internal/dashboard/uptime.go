package dashboard

import (
	"fmt"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

// The history shown grows to a week.
const fewestHours, mostHours = 12, 7 * 24

type uptime struct {
	Strip strip
	Text  string
}

// drawUptime has a cell for each of the last so many hours.
func drawUptime(hours []api.Hour, cells int) uptime {
	var u uptime
	var watched, online, throttled int
	hours = hours[max(0, len(hours)-cells):]
	u.Strip.add(cells-len(hours), neutral)
	for _, h := range hours {
		watched, online, throttled = watched+int(h.Watched), online+int(h.Online), throttled+int(h.Throttled)
		if h.Watched == 0 {
			u.Strip.add(1, neutral)
		} else {
			u.Strip.add(1, grade(int(h.Online), int(h.Watched)))
		}
	}
	u.Text = "not yet watched"
	if watched > 0 {
		u.Text = fmt.Sprintf("%.3g%% online, %.3g%% throttled", 100*share(online, watched), 100*share(throttled, watched))
	}
	u.Strip.Label = u.Text
	return u
}
