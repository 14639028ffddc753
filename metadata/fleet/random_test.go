package fleet

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

type storedFile struct {
	core.Version
	terms Terms
}

// storm is a world in which things happen at random.
type storm struct {
	*world
	dice  *rand.Rand
	files []storedFile
	// open holds drafts and pins, each of which must be released.
	open []func()
}

func TestRandomRunConverges(t *testing.T) {
	for seed := range uint64(25) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			simulate(t, func(w *world) {
				s, faults := &storm{world: w, dice: rand.New(rand.NewPCG(seed, 0))}, rand.New(rand.NewPCG(seed, 1))
				w.ackTime = 3 * time.Second
				w.fail = func(order) error {
					if faults.IntN(6) == 0 {
						return errOffline()
					}
					return nil
				}
				w.start(4)
				for range 200 {
					s.step()
					w.pass(time.Duration(s.dice.IntN(1500)) * time.Millisecond)
					s.recount()
				}
				s.calm()
				s.recount()
				s.wantConverged()
			})
		})
	}
}

func (s *storm) step() {
	d := s.desks[s.dice.IntN(len(s.desks))]
	switch roll := s.dice.IntN(100); {
	case roll < 30 && d.presence == nil:
		d.join()
	case roll < 12:
		d.leave()
	case roll < 30:
		d.presence.Heartbeat(d.heartbeat())
	case roll < 35 && d.presence == nil && s.canLose(d):
		d.wipe()
		d.join()
	case roll < 37 && len(s.desks) < 7:
		s.newDesk().join()
	case roll < 39:
		s.pass(grace)
	case roll < 65:
		s.write()
	case roll < 75 && len(s.open) > 0:
		s.open[0]()
		s.open = s.open[1:]
	case len(s.files) > 0:
		s.touch(s.dice.IntN(len(s.files)))
	}
}

// canLose reports whether every file would outlive the loss of d's disk.
func (s *storm) canLose(d *desk) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.nodes[d.id].chunks {
		if c.durableCopy() == nil && (len(c.holders) < 2 || c.busy) {
			return false
		}
	}
	return true
}

func (s *storm) write() {
	f := storedFile{core.Version{ID: s.nextID(thisEra())}, file(1 + s.dice.IntN(3))}
	d, err := s.draft(f.terms.Replicas, core.Bytes(s.dice.IntN(8))*chunkSize)
	s.must(err)
	s.open = append(s.open, d.Release)
	if len(s.files) > 0 && s.dice.IntN(4) == 0 { // an append
		pin := s.Retain(s.files[s.dice.IntN(len(s.files))].ID)
		d.Adopt(pin)
		f.Chunks, f.terms = pin.Content().Chunks, durableFile(f.terms.Replicas)
		pin.Release()
	}
	for range 1 + s.dice.IntN(3) {
		c, err := s.send(d, len(f.Chunks))
		if err != nil {
			return
		}
		f.Chunks, f.Size = append(f.Chunks, c), c.End()
	}
	if s.dice.IntN(5) == 0 { // it breaks off with a chunk in flight
		_, _, _ = d.Place(core.FrontEnd(), core.Chunk{Offset: f.Size, Length: chunkSize})
		return
	}
	s.Put(f.Version, f.terms)
	s.files = append(s.files, f)
}

func (s *storm) touch(i int) {
	switch f := &s.files[i]; s.dice.IntN(4) {
	case 0:
		f.terms = durableFile(1 + s.dice.IntN(3))
		s.Amend(f.ID, f.terms)
	case 1:
		s.open = append(s.open, s.Retain(f.ID).Release)
	case 2:
		holders, _ := s.read(f.Version, 0) // an outage is a fair answer
		for _, h := range holders {
			if !slices.Contains(s.holders(f.Chunks[0]), s.desk(h.Node)) {
				s.t.Fatalf("a reader was sent to %s, which has no replica", h.Addr)
			}
		}
	default:
		if !s.DurableCopyNeeded(f.ID) {
			s.Drop(f.ID)
			s.files = slices.Delete(s.files, i, i+1)
		}
	}
}

func (s *storm) calm() {
	s.locked(func() { s.fail = nil })
	for _, release := range s.open {
		release()
	}
	for _, d := range s.desks {
		if d.presence == nil {
			d.join()
		}
	}
	s.pass(grace)
}

func (s *storm) targets() map[core.Chunk]int {
	targets := map[core.Chunk]int{}
	for _, f := range s.files {
		for _, c := range f.Chunks {
			targets[c] = max(targets[c], f.terms.Replicas)
		}
	}
	return targets
}

// recount compares the running counts with ones made from nothing.
func (s *storm) recount() {
	s.mu.Lock()
	defer s.mu.Unlock()
	want := Counts{RepairBytes: s.counts.RepairBytes}
	for _, f := range s.files {
		want.Files++
		want.Bytes += f.Size
		want.Versions++
		want.Kept += f.Size
		if f.terms.Durable == nil {
			want.FilesNotDurable++
			want.BytesNotDurable += f.Size
			want.Backlog += f.Size
		}
	}
	for c, target := range s.targets() {
		live := 0
		for _, d := range s.desks {
			if _, held := s.nodes[d.id].chunks[s.chunks[c.ID]]; held && d.presence != nil {
				live++
			}
		}
		if live < target {
			want.ChunksUnderReplicated++
		}
		if live == 0 {
			want.ChunksUnavailable++
		}
	}
	if s.counts != want {
		s.t.Fatalf("counts are %+v, a recount gives %+v", s.counts, want)
	}
}

func (s *storm) wantConverged() {
	targets, replicas := s.targets(), 0
	for c, target := range targets {
		s.wantReplicas(core.Version{Chunks: []core.Chunk{c}}, target)
		replicas += target
	}
	s.wantShort(0, 0)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.desks {
		replicas -= len(d.ids())
		if n := s.nodes[d.id]; n.promised != 0 || n.Transfers != 0 || n.repairs.active != 0 || len(n.doomed) != 0 {
			s.t.Errorf("%s is left with %d bytes promised, %d transfers, %d repairs and %d deletions", d.name, n.promised, n.Transfers, n.repairs.active, len(n.doomed))
		}
	}
	if replicas != 0 {
		s.t.Errorf("%d replicas belong to no file", -replicas)
	}
	if s.reserved != 0 || len(s.waits) != 0 || len(s.chunks) != len(targets) || len(s.versions) != len(s.files) {
		s.t.Errorf("left over: %d bytes reserved, %d waits, %d chunks, %d versions", s.reserved, len(s.waits), len(s.chunks)-len(targets), len(s.versions)-len(s.files))
	}
}
