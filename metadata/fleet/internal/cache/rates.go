package cache

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	// These stand in until an origin, or a client (1 Gbit/s), has been timed.
	usualLatency                     = 100 * time.Millisecond
	usualRate, usualClient core.Rate = 50_000_000, 125_000_000
	// LeastTimed is the smallest download that says anything of a client's speed.
	LeastTimed = 8 * core.MiB
)

// Rates is what has been measured of origins and of clients since the start.
type Rates struct {
	origins map[string]originRate
	// clients holds the speeds of the latest downloads. The fastest is the one that a prefix must serve.
	clients [16]core.Rate
	timed   int
}

type originRate struct {
	latency time.Duration
	// collective is the speed of all the fetches of one file together.
	collective core.Rate
}

// server returns the scheme and host of a URL.
func server(url string) string {
	parts := strings.SplitN(url, "/", 4)
	return strings.Join(parts[:min(3, len(parts))], "/")
}

// mean averages a and b, but ignores a value of 0, which was not measured.
func mean[T ~int64](a, b T) T { return (cmp.Or(a, b) + cmp.Or(b, a)) / 2 }

// Of returns the latency and the collective speed of a URL's server.
func (r *Rates) Of(url string) (time.Duration, core.Rate) {
	o := r.origins[server(url)]
	return cmp.Or(o.latency, usualLatency), cmp.Or(o.collective, usualRate)
}

// ObserveOrigin records an origin's latency or its collective speed. Pass 0 for
// the one that was not measured.
func (r *Rates) ObserveOrigin(url string, latency time.Duration, collective core.Rate) {
	o := r.origins[server(url)]
	r.origins[server(url)] = originRate{mean(o.latency, latency), mean(o.collective, collective)}
}

// ObserveClient takes the speed of a download.
func (r *Rates) ObserveClient(rate core.Rate) {
	r.clients[r.timed%len(r.clients)] = rate
	r.timed++
}

// prefix returns size × (1 - collective/client) + latency × collective, which lets a reader
// reach the end just as the rest has come. Until the origin has been timed it is everything.
func (r *Rates) prefix(url string, size core.Bytes) core.Bytes {
	o, client := r.origins[server(url)], cmp.Or(slices.Max(r.clients[:]), usualClient)
	collective := float64(min(o.collective, client))
	return min(size, core.Bytes(float64(size)*(1-collective/float64(client))+o.latency.Seconds()*collective))
}
