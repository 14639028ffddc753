package backendtest

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"runtime"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// then returns a source of n synthetic bytes, after which it calls end for its verdict.
func then(n core.Bytes, end func(context.Context) error) backend.Source {
	return from(func(ctx context.Context) io.Reader {
		return io.MultiReader(testbed.Synthetic(2, n), readerFunc(func() error { return end(ctx) }))
	})
}

// endingWith returns a good source of n synthetic bytes, which calls do before it ends.
func endingWith(n core.Bytes, do func()) backend.Source {
	return then(n, func(context.Context) error {
		do()
		return io.EOF
	})
}

type readerFunc func() error

func (f readerFunc) Read([]byte) (int, error) { return 0, f() }

func failedPutKeepsTheOld(t *testing.T, b backend.Backend) {
	Put(t, b, "o", 1, 100)
	own := fault.Wrap(fault.Conflict, io.EOF, "the source's own error")
	fail := func(context.Context) error { return own }
	for _, size := range []core.Bytes{0, 200 * core.KiB, Large} {
		for what, c := range map[string]struct {
			source backend.Source
			want   fault.Kind
		}{
			"does not open":    {func(context.Context) (io.ReadCloser, error) { return nil, own }, fault.Conflict},
			"fails halfway":    {then(size/2, fail), fault.Conflict},
			"fails at its end": {then(size, fail), fault.Conflict},
			"fails with its last bytes": {from(func(context.Context) io.Reader {
				return iotest.DataErrReader(io.MultiReader(testbed.Synthetic(2, size), iotest.ErrReader(own)))
			}), fault.Conflict},
			"is too long": {Synthetic(2, size+1), fault.Corrupt},
		} {
			WantKind(t, fmt.Sprintf("a source of %d bytes that %s", size, what), b.Put(t.Context(), "o", size, c.source), c.want)
			Holds(t, b, "o", 1, 100)
		}
		WantKind(t, "a short source", b.Put(t.Context(), "o", size+1, Synthetic(2, size)), fault.Corrupt)
		Holds(t, b, "o", 1, 100)
	}
	wantListed(t, b, "", "o")
}

func unfinishedPutIsUnseen(t *testing.T, b backend.Backend) {
	Put(t, b, "o", 1, 100)
	for _, size := range []core.Bytes{core.MiB, Large} {
		ctx, cancel := context.WithCancel(t.Context())
		err := b.Put(ctx, "o", size, then(size-1, func(ctx context.Context) error {
			Holds(t, b, "o", 1, 100)
			wantListed(t, b, "", "o")
			cancel()
			<-ctx.Done()
			return ctx.Err()
		}))
		cancel()
		WantKind(t, "a cancelled Put", err, fault.Interrupted)
		Holds(t, b, "o", 1, 100)
	}
}

func concurrentPutsStayWhole(t *testing.T, b backend.Backend) {
	const size, writers = 300 * core.KiB, 8
	var wg sync.WaitGroup
	for seed := range uint64(writers) {
		wg.Go(func() { WantKind(t, "Put", b.Put(t.Context(), "new/folder/o", size, Synthetic(seed, size)), "") })
	}
	wg.Wait()
	got, err := Read(t.Context(), b, "new/folder/o", 0, backend.ToEnd)
	for seed := range uint64(writers) {
		if bytes.Equal(got, content(seed, size)) {
			return
		}
	}
	t.Errorf("the object is no one writer's: %d bytes, error %v", len(got), err)
}

// memoryStaysSmall measures the live heap while Puts are at their last byte.
func memoryStaysSmall(t *testing.T, b backend.Backend) {
	const allowed = 10 * core.MiB
	live := func() core.Bytes {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return core.Bytes(stats.HeapAlloc)
	}
	for size, writers := range map[core.Bytes]int{4 * core.KiB: 20, 32 * core.MiB: 1} {
		before := live()
		var wg sync.WaitGroup
		arrived, release := make(chan struct{}, 2*writers), make(chan struct{})
		for i := range writers {
			arrive := sync.OnceFunc(func() { arrived <- struct{}{} })
			wg.Go(func() {
				defer arrive()
				WantKind(t, "Put", b.Put(t.Context(), fmt.Sprint(i), size, then(size, func(context.Context) error {
					arrive()
					<-release
					return io.EOF
				})), "")
			})
		}
		for range writers {
			<-arrived
		}
		if used := live() - before; used > allowed {
			t.Errorf("%d Puts of %d bytes hold %d bytes of memory", writers, size, used)
		}
		close(release)
		wg.Wait()
	}
}
