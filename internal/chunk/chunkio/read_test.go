package chunkio

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
)

func (f *file) version(size core.Bytes) core.Version {
	return core.Version{Size: size, Chunks: slices.SortedFunc(slices.Values(f.chunks), func(a, b core.Chunk) int { return cmp.Compare(a.Offset, b.Offset) })}
}

func TestAnyRangeReadsRight(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		const chunkSize, size = 2 * pages.Size, 7*pages.Size + 123
		data := synthetic(1, size)
		f := s.store(data, chunkSize)
		v := f.version(size)
		v.Chunks = slices.Delete(v.Chunks, 1, 2) // a gap
		clear(data[chunkSize : 2*chunkSize])
		dice := rand.New(rand.NewPCG(1, 0))
		point := func() core.Bytes {
			if dice.IntN(2) == 0 {
				return core.Bytes(dice.Int64N(int64(size)))
			}
			return min(size, max(0, core.Bytes(dice.IntN(30))*core.BlockSize+core.Bytes(dice.IntN(3)-1)))
		}
		for range 80 {
			a, b := point(), point()
			start, end := min(a, b), max(a, b)
			if got, err := f.read(v.Pieces(start, end)...); err != nil || !bytes.Equal(got, data[start:end]) {
				t.Fatalf("bytes %d to %d read wrong: %d bytes, %v", start, end, len(got), err)
			}
		}
	})
}

func TestReadFailsOverInTheMiddleOfAChunk(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		data := synthetic(2, core.MiB)
		f := s.store(data, core.MiB)
		s.client.speeds.usual = float64(time.Hour) // no hedge, however busy the machine
		s.nodes[0].dieAfter.Store(int64(pages.Size + 100_000))
		if got, err := f.read(whole(f.chunks[0])); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("read wrong: %d bytes, %v", len(got), err)
		}
		if s.nodes[0].dieAfter.Load() > 0 {
			t.Fatal("the first holder never failed")
		}
		s.nodes[1].dieAfter.Store(int64(pages.Size + 100_000))
		if got, err := f.read(whole(f.chunks[0])); !fault.Is(err, fault.Unavailable) || !bytes.HasPrefix(data, got) {
			t.Fatalf("with both holders gone: %d bytes, %v; want a true prefix and an outage", len(got), err)
		}
	})
}

func TestReplicasBadInDifferentBlocksStillRead(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		data := synthetic(3, 2*core.MiB)
		for _, bad := range [][2][]core.Bytes{{{0}, {1}}, {{1}, {0}}, {{2}, {15}}, {{0, 2, 4, 6, 8}, {1, 3, 5, 7, 9}}} {
			f := s.store(data, core.MiB)
			v := f.version(2 * core.MiB)
			for i, blocks := range bad {
				for _, block := range blocks {
					s.damage(s.nodes[i], v.Chunks[0], block)
					s.damage(s.nodes[i], v.Chunks[1], block) // this one is read ahead
				}
			}
			s.client.speeds.nodes, s.client.speeds.usual = nil, float64(time.Hour) // the first holder is asked first, and not hedged
			if got, err := f.read(v.Pieces(0, v.Size)...); err != nil || !bytes.Equal(got, data) {
				t.Fatalf("bad blocks %v: read wrong: %d bytes, %v", bad, len(got), err)
			}
			if !slices.ContainsFunc(f.complaints, func(c core.Failure) bool { return c.Node == s.nodes[0].id && fault.Is(c.Err, fault.Corrupt) }) {
				t.Errorf("bad blocks %v: the broker heard only %v", bad, f.complaints)
			}
		}
	})
}

func TestBlockThatIsBadEverywhereIsNeverServed(t *testing.T) {
	s, data := newSite(t, false, 4), synthetic(4, core.MiB)
	f := s.store(data, core.MiB)
	for _, n := range s.nodes {
		s.damage(n, f.chunks[0], 5)
	}
	if got, err := f.read(whole(f.chunks[0])); !fault.Is(err, fault.Unavailable) || !bytes.Equal(got, data[:5*core.BlockSize]) {
		t.Fatalf("read %d bytes, %v; want the five good blocks and an outage", len(got), err)
	}
	other := f.chunks[0]
	other.Sum++
	if got, err := f.read(whole(other)); err == nil || len(got) > 0 {
		t.Fatalf("read %d bytes, %v, from replicas with another sum", len(got), err)
	}
}

func TestReadAheadIsGivenBackWhenTheClientHangsUp(t *testing.T) {
	s := newSite(t, false, 16)
	f := s.store(synthetic(5, 6*pages.Size), pages.Size)
	r, w := io.Pipe()
	must(t, r.Close())
	if err := f.Copy(s.ctx, w, f.version(6*pages.Size).Pieces(0, 6*pages.Size)); !errors.Is(err, io.ErrClosedPipe) {
		t.Fatalf("Copy = %v, want the writer's error", err)
	}
}

func TestOnlyTheRightTicketIsAdmitted(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		data := synthetic(6, 1000)
		f, n, now := s.store(data, pages.Size), s.nodes[0], time.Now()
		held, fresh := f.chunks[0], f.chunks[0]
		fresh.ID = f.id.Chunk(9)
		for name, tickets := range map[string][2]core.Ticket{
			"none":             {},
			"garbled":          {"!", "AAAA"},
			"expired":          {n.key.Issue(ticket.Read, held, now.Add(-2*ticket.Life)), n.key.Issue(ticket.Write, fresh, now.Add(-2*ticket.Life))},
			"other chunk":      {n.key.Issue(ticket.Read, fresh, now), n.key.Issue(ticket.Write, held, now)},
			"other operation":  {n.key.Issue(ticket.Write, held, now), n.key.Issue(ticket.Read, fresh, now)},
			"other benefactor": {s.nodes[1].key.Issue(ticket.Read, held, now), s.nodes[1].key.Issue(ticket.Write, fresh, now)},
		} {
			h := core.Holder{Node: n.id, Addr: n.addr, Ticket: tickets[0]}
			if _, err := f.get(s.ctx, h, held.ID, 0, held.Length); !fault.Is(err, fault.Unauthenticated) {
				t.Errorf("%s: get = %v, want a refusal", name, err)
			}
			h.Ticket = tickets[1]
			err := f.put(s.ctx, h, fresh, func() io.Reader { return bytes.NewReader(data) })
			if !fault.Is(err, fault.Unauthenticated) || n.store.Has(fresh.ID) {
				t.Errorf("%s: put = %v, want a refusal", name, err)
			}
		}
	})
}

func TestTLSChecksWhichBenefactorAnswers(t *testing.T) {
	s := newSite(t, true, 4)
	f := s.store(synthetic(7, 10), pages.Size)
	h := s.nodes[0].holder(ticket.Read, f.chunks[0])
	h.Node = s.nodes[1].id
	if _, err := f.get(s.ctx, h, f.chunks[0].ID, 0, 10); !fault.Is(err, fault.Unavailable) {
		t.Fatalf("get from the wrong benefactor = %v, want an outage", err)
	}
}
