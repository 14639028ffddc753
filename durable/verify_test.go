package durable

import (
	"context"
	"io"
	"testing"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// summing is a folder that keeps checksums, as S3 does.
type summing struct {
	backend.Backend
	gets int
}

func (s *summing) Get(ctx context.Context, name string, offset, length core.Bytes) (io.ReadCloser, error) {
	if backend.IsData(name) {
		s.gets++
	}
	return s.Backend.Get(ctx, name, offset, length)
}

func (s *summing) Stat(ctx context.Context, name string) (backend.Object, error) {
	object, err := s.Backend.Stat(ctx, name)
	if err != nil {
		return object, err
	}
	body, err := s.Backend.Get(ctx, name, 0, backend.ToEnd)
	if err != nil {
		return object, err
	}
	defer body.Close()
	data, err := io.ReadAll(body)
	object.CRC32C = new(checksum.CRC32C(data))
	return object, err
}

func TestConfirmTakesTheTiersChecksumOrElseReads(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	bucket := &summing{Backend: f.place}
	f.opts.Backend = bucket
	at, _, err := f.flush(ctx, f.version)
	must(t, err)
	released := core.DurableCopy{Object: at.Object} // stored before checksums were kept
	for _, want := range []fault.Kind{"", fault.Corrupt} {
		bucket.gets = 0
		if err := f.Confirm(ctx, at, f.chunk, true); fault.KindOf(err) != want || bucket.gets != 0 {
			t.Errorf("with a checksum: %v after %d reads, want %q and none", err, bucket.gets, want)
		}
		if err := f.Confirm(ctx, released, f.chunk, true); fault.KindOf(err) != want || bucket.gets != 1 {
			t.Errorf("with none: %v after %d reads, want %q and one", err, bucket.gets, want)
		}
		f.data[len(f.data)-1]++
		put(t, f.place, at.Object, f.data)
	}
}

func TestVerifyCoversGapsAndBundles(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	empty := core.Version{ID: core.Era{1}.Version(2)}
	flushed, err := f.Flush(ctx, core.Era{1}.Version(3), []core.Flush{{Version: empty}, {Version: f.version}})
	must(t, err)
	for i, v := range []core.Version{empty, f.version} {
		want := core.Expected{At: flushed[i].Copy, Version: v, SHA256: flushed[i].Digests.SHA256}
		for effort, proof := range map[bool]core.Proof{false: core.ByChecksum, true: core.ByReading} {
			if got, err := Verify(ctx, &summing{Backend: f.place}, want, core.Effort{Read: effort}); err != nil || got.Proof != proof {
				t.Errorf("member %d: %+v, %v; want proof %d", i, got, err, proof)
			}
		}
	}
	f.data[0] = 1 // in the gap, which no chunk's sum covers
	put(t, f.place, "object", f.data)
	want := core.Expected{At: core.DurableCopy{Object: "object"}, Version: f.version, SHA256: flushed[1].Digests.SHA256}
	if _, err := Verify(ctx, f.place, want, core.Effort{Read: true}); !fault.Is(err, fault.Corrupt) {
		t.Errorf("Verify = %v, want corrupt", err)
	}
}
