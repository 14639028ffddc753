package fleet

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/metadata/fleet/internal/loop"
)

// importer is an origin that gives every chunk.
type importer struct{ *world }

func (importer) Confirm(context.Context, core.VersionID, core.Chunk, bool) error { return nil }

func (i importer) Pull(ctx context.Context, p *Pull) error {
	for _, c := range p.Remaining() {
		c.Sum = 1
		id, targets, err := p.Place(ctx, c)
		if err == nil {
			time.Sleep(orderTime / 10)
			i.desk(targets[0].Node).write(id, true)
			_, err = p.Stored(ctx, id, []core.NodeID{targets[0].Node}, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Far more is stored than fits, while benefactors come, go and are drained.
func TestRandomRunAsACacheKeepsWhatNothingBacks(t *testing.T) {
	var total Counts
	for seed := range uint64(5) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			simulate(t, func(w *world) {
				for range 4 {
					w.newDesk().space = 12 * chunkSize
					w.desks[len(w.desks)-1].join()
				}
				w.start(0)
				s, unbacked := &randomRun{world: w, random: rand.New(rand.NewPCG(seed, 2))}, w.upload(3, file(2))
				for range 150 {
					s.cacheStep()
					w.pass(time.Duration(s.random.IntN(3000)) * time.Millisecond)
					w.checkInvariants()
					for _, c := range unbacked.Chunks {
						w.require(len(w.holders(c)) >= 2, "a file that nothing backs has lost a replica")
					}
				}
				s.endFaults()
				w.checkInvariants()
				w.require(w.Status().Repairs == 0 && loop.Get(w.loop, w.fetches.UnreadBytes) == 0, "jobs or unread chunks are left over")
				total.EvictedBytes += w.Counts().EvictedBytes
				total.OriginBytes += w.Counts().OriginBytes
			}, func(w *world, o *Options) { o.Origins, o.Width, o.HighWater, o.LowWater = importer{w}, 2, 0.8, 0.6 })
		})
	}
	if total.EvictedBytes == 0 || total.OriginBytes == 0 {
		t.Errorf("the runs did not both evict and fetch: %+v", total)
	}
}

func (s *randomRun) cacheStep() {
	d := s.desks[s.random.IntN(len(s.desks))]
	switch roll := s.random.IntN(100); {
	case d.connection == nil:
		d.join()
	case roll < 5:
		d.leave()
	case roll < 15:
		s.Drain(d.id, roll < 8)
	case roll < 35 || len(s.files) == 0:
		f := storedFile{s.describe(1 + s.random.IntN(6)), durableFile(1 + s.random.IntN(2))}
		if roll%2 == 0 {
			f.terms.Durable, f.terms.Origin = nil, &core.Origin{URL: "https://origin.invalid/file", Ranged: roll%4 == 0}
		}
		s.Put(f.Version, f.terms)
		s.files = append(s.files, f)
	case roll < 60 && len(s.open) > 0:
		s.open[0]()
		s.open = s.open[1:]
	default:
		f := s.files[s.random.IntN(len(s.files))]
		ref := s.Retain(f.ID)
		s.open = append(s.open, ref.Release)
		_ = ref.Prepare(s.t.Context(), ranges.Of(0, f.Size)) // having no room is a fair answer
	}
	for _, d := range s.desks {
		if d.connection != nil {
			d.connection.Heartbeat(d.heartbeat())
		}
	}
}
