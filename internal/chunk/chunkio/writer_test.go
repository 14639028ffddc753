package chunkio

import (
	"bytes"
	"errors"
	"fmt"
	"hash/adler32"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// scatter writes data from several goroutines, in shuffled blocks that may
// overlap, and checks that the chunks hold all of it and nothing else.
func (f *file) scatter(seed uint64, data []byte) error {
	dice, size := rand.New(rand.NewPCG(seed, 0)), core.Bytes(len(data))
	var blocks []ranges.Range
	for at := 0; at < len(data); {
		length := 1 + dice.IntN(1<<(8+dice.IntN(12)))
		blocks = append(blocks, ranges.Range{Start: core.Bytes(at), End: min(size, core.Bytes(at+length+dice.IntN(2)*dice.IntN(length)))})
		at += length
	}
	dice.Shuffle(len(blocks), func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })

	w, errs := f.NewWriter(f.ctx, 2*pages.Size), make([]error, 4)
	var streams sync.WaitGroup
	for stream := range errs {
		streams.Go(func() {
			for i := stream; i < len(blocks) && errs[stream] == nil; i += len(errs) {
				errs[stream] = w.WriteAt(data[blocks[i].Start:blocks[i].End], blocks[i].Start)
			}
		})
	}
	streams.Wait()
	if err := errors.Join(append(errs, w.Close())...); err != nil {
		return err
	}

	var covered ranges.Set
	for _, c := range f.chunks {
		got, err := f.read(whole(c))
		if err != nil {
			return err
		}
		if !bytes.Equal(got, data[c.Offset:c.End()]) || c.Adler != core.Adler(adler32.Checksum(got)) {
			return fmt.Errorf("seed %d: chunk %+v is not what was written", seed, c)
		}
		covered = covered.Add(ranges.Range{Start: c.Offset, End: c.End()})
	}
	if covered.Prefix() != size {
		return fmt.Errorf("seed %d: chunks cover %s of %d bytes", seed, covered, size)
	}
	return nil
}

func TestWriterTakesBlocksInAnyOrder(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		for seed := range uint64(5) {
			must(t, s.newFile(s.nodes[0]).scatter(seed, synthetic(byte(seed), 5*pages.Size+core.Bytes(seed))))
		}
	})
}

func TestManyWritersShareATinyPool(t *testing.T) {
	s := newSite(t, false, 4)
	var writers sync.WaitGroup
	for seed := range uint64(6) {
		writers.Go(func() {
			if err := s.newFile(s.nodes[seed%2]).scatter(seed, synthetic(byte(seed), pages.Size+5000)); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
}

func TestStalledWriterGivesUpItsPages(t *testing.T) {
	s := newSite(t, false, 1)
	stalled := s.newFile(s.nodes[0]).NewWriter(s.ctx, core.MiB)
	must(t, stalled.WriteAt([]byte("a"), 0))
	s.store([]byte("b"), core.MiB)
	must(t, stalled.Close())
}

func TestWriterReportsAFullBenefactor(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		s.nodes[0].store.SetSpace(core.KiB)
		w := s.newFile(s.nodes[0]).NewWriter(s.ctx, core.MiB)
		_ = w.WriteAt(synthetic(1, 2*core.MiB+1), 0) // Close repeats any error
		if err := w.Close(); !fault.Is(err, fault.Full) {
			t.Fatalf("Close = %v, want full", err)
		}
	})
}
