package fleet

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

const (
	// usualClient, 1 Gbit/s, stands until a client has been timed.
	usualClient core.Rate = 125_000_000
	// leastTimed is the smallest download that says anything of a client's speed.
	leastTimed = 8 * core.MiB
)

// rates is what has been learned of origins and of clients since the start.
type rates struct {
	origins map[string]pacing
	// clients holds the speeds of the latest downloads. The fastest is the one that a prefix must serve.
	clients [16]core.Rate
	timed   int
}

type pacing struct {
	latency time.Duration
	// collective is the speed of all the fetches of one file together.
	collective core.Rate
}

// server returns the part of a URL that names it.
func server(url string) string {
	parts := strings.SplitN(url, "/", 4)
	return strings.Join(parts[:min(3, len(parts))], "/")
}

func blend[T ~int64](old, now T) T { return (cmp.Or(old, now) + now) / 2 }

func (r *rates) of(url string) (time.Duration, core.Rate) {
	p := r.origins[server(url)]
	return cmp.Or(p.latency, usualLatency), cmp.Or(p.collective, usualRate)
}

func (r *rates) learn(url string, now pacing) {
	p := r.origins[server(url)]
	r.origins[server(url)] = pacing{blend(p.latency, cmp.Or(now.latency, p.latency)), blend(p.collective, cmp.Or(now.collective, p.collective))}
}

// prefix returns S(1 - Rcollective/Rclient) + L Rcollective, which lets a reader
// reach the end just as the rest has come. Until the origin has been timed it is everything.
func (r *rates) prefix(url string, size core.Bytes) core.Bytes {
	p, client := r.origins[server(url)], cmp.Or(slices.Max(r.clients[:]), usualClient)
	collective := float64(min(p.collective, client))
	return min(size, core.Bytes(float64(size)*(1-collective/float64(client))+p.latency.Seconds()*collective))
}

// ObserveOrigin hears how long an origin took to answer.
func (f *Fleet) ObserveOrigin(url string, latency time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rates.learn(url, pacing{latency: latency})
}

// ObserveClient hears of a download that has ended well.
func (f *Fleet) ObserveClient(bytes core.Bytes, took time.Duration) {
	if bytes < leastTimed || took <= 0 {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rates.clients[f.rates.timed%len(f.rates.clients)] = core.Rate(float64(bytes) / took.Seconds())
	f.rates.timed++
}
