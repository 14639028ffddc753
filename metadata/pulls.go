package metadata

import (
	"context"
	"maps"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/origin"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	// statPause is the least time between two requests for the size and tag of a file that is being fetched.
	statPause = 100 * time.Millisecond
	// unreachableFor is how long a benefactor that could not reach an origin is not asked again.
	unreachableFor = 10 * time.Minute
	// maxRemembered bounds each of the puller's maps. All that is lost by clearing one is a little time.
	maxRemembered = 100_000
)

// puller fetches imported chunks from their origins, and checks those origins, for the fleet.
type puller struct {
	service           *Service
	statting, proving singleflight.Group

	mu sync.Mutex
	// stats holds the last answer for each URL, and unreachableUntil the benefactors that could not reach an origin.
	stats            map[string]originStat
	unreachableUntil map[core.NodeID]time.Time
	// learned holds the versions whose records lack checksums that the fleet has.
	learned map[core.VersionID]struct{}
	// proved holds the time until which each successful read of an origin counts
	// as proof.
	proved map[originProof]time.Time
	// slowHosts holds the last slow failure of each host.
	slowHosts map[string]originStat
}

type originStat struct {
	began time.Time
	info  origin.Info
	err   error
}

func newPuller(s *Service) *puller {
	return &puller{service: s, stats: map[string]originStat{}, unreachableUntil: map[core.NodeID]time.Time{}, learned: map[core.VersionID]struct{}{}, proved: map[originProof]time.Time{}, slowHosts: map[string]originStat{}}
}

func remember[K comparable, V any](m map[K]V, key K, value V) {
	if len(m) >= maxRemembered {
		clear(m)
	}
	m[key] = value
}

// stat describes a file as it was at some time after since. Callers share requests.
func (p *puller) stat(ctx context.Context, url string, since time.Time) (origin.Info, error) {
	for {
		p.mu.Lock()
		last := p.stats[url]
		p.mu.Unlock()
		if !last.began.Before(since) {
			return last.info, last.err
		}
		select {
		case <-ctx.Done():
			return origin.Info{}, context.Cause(ctx)
		case <-p.statting.DoChan(url, func() (any, error) {
			time.Sleep(time.Until(last.began.Add(statPause)))
			next := originStat{began: time.Now()}
			if next.info, next.err = p.service.opts.Origins.Stat(context.WithoutCancel(ctx), url); next.err == nil {
				p.service.fleet.ObserveOrigin(url, time.Since(next.began))
			}
			p.mu.Lock()
			defer p.mu.Unlock()
			remember(p.stats, url, next)
			return nil, nil
		}):
		}
	}
}

func (p *puller) unchanged(ctx context.Context, was origin.Info, since time.Time) error {
	now, err := p.stat(ctx, was.URL, since)
	if err == nil && now.Differs(was) {
		return origin.ErrChanged()
	}
	return err
}

// Pull implements fleet.Origins. A benefactor fetches the chunks if it can. The front end does so if that needs a
// credential or a key, or if the benefactor failed.
func (p *puller) Pull(ctx context.Context, pull *fleet.Pull) (err error) {
	s, file := p.service, origin.Info{Origin: pull.Origin, Size: pull.Size}
	lease := &pullLease{puller: p, pull: pull, file: file}
	if lease.fileKey, err = s.unwrap(s.fleet.Terms(pull.Version).Key); err != nil {
		return err
	}
	handle := s.leases.add(lease)
	defer s.leases.remove(handle)
	defer func() { p.noteOutcome(ctx, pull, err) }()
	p.mu.Lock()
	mayAsk := pull.Agent != nil && lease.plain == nil && time.Now().After(p.unreachableUntil[pull.Node])
	p.mu.Unlock()
	asked := false
	if mayAsk {
		var delegation origin.Delegation
		delegation, asked = s.opts.Origins.Delegate(ctx, file.URL)
		if asked {
			err = pull.Agent.Pull(ctx, fleet.PullOrder{Handle: handle, Delegation: delegation, File: file, Chunks: pull.Chunks})
		}
	}
	rest := pull.Remaining()
	if kind := fault.KindOf(err); asked && (len(rest) < len(pull.Chunks) || kind == fault.Conflict || kind == fault.Mismatch || kind == fault.Full) {
		return err
	}
	if err = s.opts.Copier.Pull(ctx, handle, file, rest); err == nil && asked {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.unreachableUntil[pull.Node] = time.Now().Add(unreachableFor)
	}
	return err
}

func (p *puller) noteOutcome(ctx context.Context, pull *fleet.Pull, err error) {
	if err != nil {
		p.noteFailureOf(ctx, pull.Version, err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if fault.Is(err, fault.Conflict) {
		delete(p.stats, pull.Origin.URL)
	}
}

// pullLease takes the chunks of a pull.
type pullLease struct {
	fileKey
	puller *puller
	pull   *fleet.Pull
	file   origin.Info
}

// Place accepts a chunk whose checksum is not yet known only if the file at the origin is still unchanged after the
// chunk was read.
func (l *pullLease) Place(ctx context.Context, _ core.NodeID, c core.Chunk) (core.ChunkID, []core.Holder, error) {
	if p := l.puller; l.pull.Unseen(c.Offset) {
		if err := p.unchanged(ctx, l.file, time.Now()); err != nil {
			return core.ChunkID{}, nil, err
		}
		defer func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.learned[l.pull.Version] = struct{}{}
		}()
	}
	return l.pull.Place(ctx, c)
}

func (l *pullLease) Stored(ctx context.Context, _ core.NodeID, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	return l.pull.Stored(ctx, id, on, failures)
}

// saveSums writes down the checksums of the chunks that have been seen. Those
// that a crash loses cost only another fetch.
func (p *puller) saveSums(ctx context.Context, id core.VersionID) error {
	ref := p.service.fleet.Retain(id)
	if ref == nil {
		return nil
	}
	defer ref.Release()
	if p.service.fleet.Terms(id).Origin == nil {
		return nil
	}
	seen := ref.Content().Chunks
	err := p.service.namespace.Rewrite(ctx, id, func(v *namespace.Stored) {
		for i, c := range seen {
			if v.Chunks[i].Unseen() {
				v.Chunks[i] = c
			}
		}
	})
	if fault.Is(err, fault.NotFound) {
		return nil
	}
	return err
}

// runSaveSums stores newly learned checksums about once a second, and once more when ctx ends.
func (p *puller) runSaveSums(ctx context.Context) {
	for rest, running := time.Second, true; running; {
		running = pace.Sleep(ctx, rest)
		p.mu.Lock()
		due := maps.Clone(p.learned)
		clear(p.learned)
		p.mu.Unlock()
		began := time.Now()
		var saves sync.WaitGroup // all at once, so that they share commits
		for id := range due {
			saves.Go(func() {
				if err := p.saveSums(context.WithoutCancel(ctx), id); err != nil {
					p.service.opts.Log.Warn().Err(err).Stringer("version", id).Msg("the checksums of an imported file cannot be saved")
				}
			})
		}
		saves.Wait()
		rest = max(time.Second, 10*time.Since(began))
	}
}
