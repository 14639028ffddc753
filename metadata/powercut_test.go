package metadata_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/metadata"
)

const (
	powerSeed   = 1
	cuts        = 40
	siteWriters = 2
	// longestRun is in calls to disks; an upload takes some tens.
	longestRun = 500
)

// writer owns a few names, and knows what each may hold. "" is no file.
type writer struct {
	*site
	random       *rand.Rand
	paths        []core.Path
	possible     map[core.Path][]string
	acknowledged int
}

// The server and every benefactor lose power at the same instant, and there is
// no durable tier to fall back on. Contents are synthetic.
func TestAPowerCutLosesNothingAcknowledged(t *testing.T) {
	t.Logf("seed %d", powerSeed)
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, powerSeed)
		var writers []*writer
		for i := range uint64(siteWriters) {
			w := &writer{site: s, random: rand.New(rand.NewPCG(powerSeed, i+1)), possible: map[core.Path][]string{}}
			for name := range 4 {
				p := core.Path(fmt.Sprintf("/%d-%d", i, name))
				w.paths, w.possible[p] = append(w.paths, p), []string{""}
			}
			writers = append(writers, w)
		}
		s.boot()
		defer s.shutDown()
		random := rand.New(rand.NewPCG(powerSeed, 0))
		for range cuts {
			s.fuse.Store(random.Int64N(longestRun))
			var working sync.WaitGroup
			for _, w := range writers {
				working.Go(w.workUntilDark)
			}
			working.Wait()
			s.reboot()
			for _, w := range writers {
				w.verify()
			}
			_, err := s.service.Admin().Check(t.Context(), core.Root, metadata.ByContent, func(f metadata.Finding) {
				t.Errorf("after the cut: %+v", f)
			})
			if s.must(err); t.Failed() {
				return
			}
		}
		if done := writers[0].acknowledged; done < cuts {
			t.Errorf("only %d changes were acknowledged in %d cuts", done, cuts)
		}
	})
}

func (w *writer) workUntilDark() {
	for {
		p := w.paths[w.random.IntN(len(w.paths))]
		next, err := w.change(p, w.possible[p][0])
		if err != nil {
			if w.possible[p] = append(w.possible[p], next); !w.dark() {
				w.t.Errorf("a change to %s failed with the power on: %v", p, err)
			}
			return
		}
		w.possible[p] = []string{next}
		w.acknowledged++
		// Long enough for the trash to be purged, and replicas deleted, in between.
		time.Sleep(time.Duration(w.random.IntN(3)) * time.Second)
	}
}

func (w *writer) change(p core.Path, old string) (next string, err error) {
	ctx := w.t.Context()
	data := strings.Repeat(fmt.Sprintf("%x.", w.random.Uint64()), 1+w.random.IntN(8))
	kind, next := store.Replace, data
	_, noPending := metadata.NamespaceOf(w.service).Pending(ctx, owner(), p)
	switch dice := w.random.IntN(5); {
	case old != "" && dice == 0:
		return "", w.service.Delete(ctx, owner(), p)
	case old != "" && dice <= 2 && noPending != nil: // or it would be taken for a resume
		kind, next = store.Append, old+data
	}
	u, err := w.service.OpenWrite(ctx, owner(), p, store.Intent{Kind: kind})
	if err != nil {
		return next, err
	}
	if err := w.send(u, data); err != nil {
		u.Abandon(err)
		return next, err
	}
	return next, u.Commit(ctx)
}

func (w *writer) verify() {
	for _, p := range w.paths {
		got, err := w.read(p)
		if err != nil {
			w.t.Fatalf("%s cannot be read after the cut: %v", p, err)
		}
		if !slices.Contains(w.possible[p], got) {
			w.t.Fatalf("after the cut %s holds %q, want one of %q", p, got, w.possible[p])
		}
		w.possible[p] = []string{got}
	}
}

// read takes each chunk from the disks themselves, and wants it on two.
func (s *site) read(p core.Path) (string, error) {
	entry, err := s.service.Stat(s.t.Context(), owner(), p)
	if fault.Is(err, fault.NotFound) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	v, err := metadata.NamespaceOf(s.service).Version(s.t.Context(), entry.Version)
	var all strings.Builder
	for _, c := range v.Chunks {
		var copies []string
		for _, d := range s.desks {
			if data, err := d.get(c); err == nil {
				copies = append(copies, data)
			}
		}
		if len(copies) < 2 || copies[0] != copies[1] {
			return "", fmt.Errorf("the replicas of its chunk at %d are %q", c.Offset, copies)
		}
		all.WriteString(copies[0])
	}
	return all.String(), err
}
