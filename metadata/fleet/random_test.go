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
	terms VersionTerms
}

// randomRun is a world in which things happen at random.
type randomRun struct {
	*world
	random *rand.Rand
	files  []storedFile
	// open holds drafts and refs, each of which must be released.
	open []func()
}

func TestRandomRunConverges(t *testing.T) {
	for seed := range uint64(25) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			simulate(t, func(w *world) {
				s, faults := &randomRun{world: w, random: rand.New(rand.NewPCG(seed, 0))}, rand.New(rand.NewPCG(seed, 1))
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
					w.pass(time.Duration(s.random.IntN(1500)) * time.Millisecond)
					s.recount()
					s.checkInvariants()
				}
				s.endFaults()
				s.recount()
				s.checkInvariants()
				s.wantConverged()
			})
		})
	}
}

func (s *randomRun) step() {
	d := s.desks[s.random.IntN(len(s.desks))]
	switch roll := s.random.IntN(100); {
	case roll < 30 && d.connection == nil:
		d.join()
	case roll < 12:
		d.leave()
	case roll < 30:
		d.connection.Heartbeat(d.heartbeat())
	case roll < 35 && d.connection == nil && s.canLose(d):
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
		s.touch(s.random.IntN(len(s.files)))
	}
}

// canLose reports whether every file would outlive the loss of d's disk.
func (s *randomRun) canLose(d *desk) bool {
	s.loop.Lock()
	defer s.loop.Unlock()
	for c := range s.index.HeldBy(s.members.Nodes[d.id]) {
		if !c.Durable() && (len(c.Holders) < 2 || c.Busy) {
			return false
		}
	}
	return true
}

func (s *randomRun) write() {
	f := storedFile{core.Version{ID: s.nextID(thisEra())}, file(1 + s.random.IntN(3))}
	d, err := s.draft(f.terms.Replicas, core.Bytes(s.random.IntN(8))*chunkSize)
	s.must(err)
	s.open = append(s.open, d.Release)
	if len(s.files) > 0 && s.random.IntN(4) == 0 { // an append
		ref := s.Retain(s.files[s.random.IntN(len(s.files))].ID)
		d.Adopt(ref)
		f.Chunks, f.terms = ref.Content().Chunks, durableFile(f.terms.Replicas)
		ref.Release()
	}
	for range 1 + s.random.IntN(3) {
		c, err := s.send(d, len(f.Chunks))
		if err != nil {
			return
		}
		f.Chunks, f.Size = append(f.Chunks, c), c.End()
	}
	if s.random.IntN(5) == 0 { // it breaks off with a chunk in flight
		_, _, _ = d.Place(core.FrontEnd(), core.Chunk{Offset: f.Size, Length: chunkSize})
		return
	}
	s.Put(f.Version, f.terms)
	s.files = append(s.files, f)
}

func (s *randomRun) touch(i int) {
	switch f := &s.files[i]; s.random.IntN(4) {
	case 0:
		f.terms = durableFile(1 + s.random.IntN(3))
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

func (s *randomRun) endFaults() {
	s.locked(func() { s.fail = nil })
	for _, release := range s.open {
		release()
	}
	for _, d := range s.desks {
		if d.connection == nil {
			d.join()
		}
	}
	s.pass(grace)
}

func (s *randomRun) targets() map[core.Chunk]int {
	targets := map[core.Chunk]int{}
	for _, f := range s.files {
		for _, c := range f.Chunks {
			targets[c] = max(targets[c], f.terms.Replicas)
		}
	}
	return targets
}

// recount compares the running counts with ones made from nothing.
func (s *randomRun) recount() {
	s.loop.Lock()
	defer s.loop.Unlock()
	want := Counts{RepairBytes: s.counts().RepairBytes}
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
			if _, held := s.index.HeldBy(s.members.Nodes[d.id])[s.index.Chunks[c.ID]]; held && d.connection != nil {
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
	if s.counts() != want {
		s.t.Fatalf("counts are %+v, a recount gives %+v", s.counts(), want)
	}
}

func (s *randomRun) wantConverged() {
	targets, replicas := s.targets(), 0
	for c, target := range targets {
		s.wantReplicas(core.Version{Chunks: []core.Chunk{c}}, target)
		replicas += target
	}
	s.wantShort(0, 0)
	s.loop.Lock()
	defer s.loop.Unlock()
	for _, d := range s.desks {
		replicas -= len(d.ids())
		if n := s.members.Nodes[d.id]; n.Incoming != 0 || n.Transfers != 0 || s.repairs.JobsOn(n) != 0 || len(s.deletions.Queued(n)) != 0 {
			s.t.Errorf("%s is left with %d bytes promised, %d transfers, %d repairs and %d deletions", d.name, n.Incoming, n.Transfers, s.repairs.JobsOn(n), len(s.deletions.Queued(n)))
		}
	}
	if replicas != 0 {
		s.t.Errorf("%d replicas belong to no file", -replicas)
	}
	if s.clients.Reserved != 0 || len(s.repairs.Waits()) != 0 || len(s.index.Chunks) != len(targets) || len(s.index.Versions) != len(s.files) {
		s.t.Errorf("left over: %d bytes reserved, %d waits, %d chunks, %d versions", s.clients.Reserved, len(s.repairs.Waits()), len(s.index.Chunks)-len(targets), len(s.index.Versions)-len(s.files))
	}
}
