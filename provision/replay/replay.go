// Package replay takes a trace of reads through a cache on desktops that come
// and go. What is admitted and evicted is decided by the live service's package.
package replay

import (
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/strategy/evict"
	"github.com/gleaner-grid/gleaner/provision/internal/outage"
)

// Scheme is how a cache copes with nodes that are offline.
type Scheme string

// The schemes. Partial and Combined have partial recovery: they fetch from the origin only what offline nodes
// cannot give. The others then fetch the whole file. Erasure and Combined keep parity.
const (
	Replication Scheme = "replication"
	Erasure     Scheme = "erasure"
	Partial     Scheme = "partial"
	Combined    Scheme = "combined"
)

// maxWork bounds reads times cases, at about an hour of one core.
const maxWork = 5e8

// Site describes the desktops and the network, which all cases have in common.
type Site struct {
	// Nodes and Downtime are not used if there is an Availability, a trace in CSV.
	Nodes        int
	Downtime     time.Duration
	Availability string
	Replicas     int
	// Code's Data is every scheme's stripe width.
	Code                   core.Code
	Latency                time.Duration
	OriginRate, ClientRate core.Rate
	Seed                   uint64
}

// Case is one cache, and what came of it.
type Case struct {
	Size   core.Bytes   `json:"cache_size"`
	Scheme Scheme       `json:"scheme"`
	Policy evict.Policy `json:"policy"`

	// HitRatio counts the reads that took nothing from the origin.
	HitRatio     float64 `json:"hit_ratio"`
	ByteHitRatio float64 `json:"byte_hit_ratio"`
	// AccessTime is the mean of a read, in seconds.
	AccessTime float64 `json:"access_time"`
}

// Run fills in the cases, on all cores.
func Run(ctx context.Context, trace Trace, site Site, cases []Case) error {
	history, err := site.history(trace)
	if err != nil {
		return err
	}
	if shards := max(site.Code.Shards(), site.Replicas); history.Nodes < shards {
		return fault.New(fault.Invalid, "--erasure and --replicas take %d nodes, and there are %d; lower them, or raise --nodes", shards, history.Nodes)
	} else if float64(len(cases))*float64(len(trace.accesses)) > maxWork {
		return fault.New(fault.Invalid, "%d cases of %d reads would take hours; give fewer of --cache-size, --scheme or --policy", len(cases), len(trace.accesses))
	}
	runs, ctx := errgroup.WithContext(ctx)
	runs.SetLimit(runtime.GOMAXPROCS(0))
	for i := range cases {
		runs.Go(func() error {
			c := &cache{
				Site: site, Case: &cases[i], trace: trace, index: evict.New[fileID](cases[i].Policy, cases[i].Size), random: rand.New(rand.NewPCG(site.Seed, 2)),
				nodes: make([]node, history.Nodes), stripes: map[fileID][]place{},
			}
			return c.play(ctx, history.Events)
		})
	}
	return runs.Wait()
}

// history reads the availability trace, or else draws failures as the ThriftStore paper does.
func (s Site) history(trace Trace) (outage.History, error) {
	if s.Availability != "" {
		history, err := outage.Read(s.Availability)
		if err != nil {
			err = fault.Wrap(fault.KindOf(err), err, "--availability")
		}
		return history, err
	}
	const day, mostFailures = 86400, 10e6
	distributions, span := outage.Distributions{Shape: 0.49, Scale: 10 * day, Downtime: outage.Seconds(s.Downtime.Seconds()), Lifetime: 365 * day}, trace.accesses[len(trace.accesses)-1].at
	if float64(s.Nodes)*float64(span/distributions.Uptime()) > mostFailures {
		return outage.History{}, fault.New(fault.Invalid, "the trace covers %.0f days, too long for so many --nodes; are its times in seconds?", span/day)
	}
	return distributions.Draw(s.Nodes, span+1, rand.New(rand.NewPCG(s.Seed, 1))), nil
}

type node struct {
	down bool
	// disk counts the disks that the node has lost, so a place with a lower number is gone.
	disk int
}

// place is the disk that one column of a stripe was written to. A column is one node's share of a file: data, a
// replica of data, or parity.
type place struct {
	node outage.Node
	disk int
}

type cache struct {
	Site
	*Case
	trace   Trace
	index   *evict.Cache[fileID]
	random  *rand.Rand
	nodes   []node
	stripes map[fileID][]place
}

func (c *cache) play(ctx context.Context, events []outage.Event) error {
	var hits, read, fetched, seconds float64
	for _, a := range c.trace.accesses {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		for ; len(events) > 0 && events[0].At <= a.at; events = events[1:] {
			n := &c.nodes[events[0].Node]
			n.down = events[0].Kind != outage.Up
			if events[0].Kind == outage.Lost {
				n.disk++
			}
		}
		size := float64(c.trace.sizes[a.file])
		missing, took := size*c.read(a), size/float64(c.ClientRate)
		if missing == 0 {
			hits++
		} else { // what is cached is served meanwhile
			took = max(took, c.fetchTime(missing))
		}
		read, fetched, seconds = read+size, fetched+missing, seconds+took
	}
	reads := float64(len(c.trace.accesses))
	c.HitRatio, c.ByteHitRatio, c.AccessTime = hits/reads, 1-fetched/max(1, read), seconds/reads
	return nil
}

func (c *cache) fetchTime(bytes float64) float64 {
	return c.Latency.Seconds() + bytes/float64(c.OriginRate)
}

func (c *cache) recoversPartly() bool { return c.Scheme == Partial || c.Scheme == Combined }

func (c *cache) columns() int {
	switch c.Scheme {
	case Replication:
		return int(c.Code.Data) * c.Replicas
	case Partial:
		return int(c.Code.Data)
	default:
		return c.Code.Shards()
	}
}

// read returns the share of the file that must come from its origin, and updates the cache.
func (c *cache) read(a access) (missing float64) {
	size := c.trace.sizes[a.file]
	space := max(1, size*core.Bytes(c.columns())/core.Bytes(c.Code.Data))
	held, unreadable := float64(c.index.Held(a.file))/float64(space), 1.0
	if held > 0 {
		unreadable = c.missingShare(c.stripes[a.file])
	}
	missing = 1 - held*(1-unreadable)
	if missing > 0 && !c.recoversPartly() {
		missing = 1
	}
	c.index.Use(a.file, evict.Access{Size: space, Cost: c.fetchTime(float64(size)), At: float64(a.at)})
	if c.index.Held(a.file) > 0 && missing > 0 {
		c.replaceLost(a.file)
	}
	if c.index.Used() > c.Size {
		c.makeRoom(a.file)
	}
	return missing
}

func (c *cache) makeRoom(open fileID) {
	for victim := range c.index.Victims() {
		excess, keep := c.index.Used()-c.Size, core.Bytes(0)
		if excess <= 0 {
			return
		} else if victim == open {
			continue
		}
		if c.recoversPartly() { // only its tail need go
			keep = max(0, c.index.Held(victim)-excess)
		}
		c.index.Shrink(victim, keep)
		if keep == 0 {
			delete(c.stripes, victim)
		}
	}
}

func (c *cache) has(p place) bool { return !c.nodes[p.node].down && c.nodes[p.node].disk == p.disk }

// missingShare returns the share of a stripe's data that its nodes cannot give.
func (c *cache) missingShare(stripe []place) float64 {
	width, missing, missingData := int(c.Code.Data), 0, 0
	for column := range width {
		readable := c.has(stripe[column])
		for i := column + width; c.Scheme == Replication && i < len(stripe); i += width {
			readable = readable || c.has(stripe[i])
		}
		if !readable {
			missingData++
		}
	}
	for _, p := range stripe {
		if !c.has(p) {
			missing++
		}
	}
	if (c.Scheme == Erasure || c.Scheme == Combined) && missing <= int(c.Code.Parity) {
		return 0
	}
	return float64(missingData) / float64(width)
}

// replaceLost gives each column that cannot be read another node, as far as any is online.
func (c *cache) replaceLost(file fileID) {
	stripe, fresh := c.stripes[file], c.stripes[file] == nil
	if fresh {
		stripe = slices.Repeat([]place{{node: -1}}, c.columns())
		c.stripes[file] = stripe
	}
	for i := range stripe {
		if !fresh && c.has(stripe[i]) {
			continue
		}
		n := outage.Node(c.random.IntN(len(c.nodes)))
		for tries := 2 * len(c.nodes); tries > 0; tries, n = tries-1, (n+1)%outage.Node(len(c.nodes)) {
			shared := slices.ContainsFunc(stripe, func(p place) bool { return p.node == n })
			if !c.nodes[n].down && (!shared || tries <= len(c.nodes)) {
				break
			}
		}
		stripe[i] = place{n, c.nodes[n].disk}
	}
}
