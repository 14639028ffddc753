package chunkio

import (
	"context"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/pages"
	"github.com/gleaner-grid/gleaner/internal/ranges"
)

// Bytes that come out of order wait in windows, one for each chunk of the
// file. Beyond these limits, or when memory is short, the stalest window is
// stored as it is, each run of bytes as a smaller chunk.
const (
	maxWindows     = 64
	maxWindowBytes = 128 * core.MiB
	maxWindowRuns  = 4096
	// storesAtOnce bounds the windows of one upload on their way to benefactors.
	storesAtOnce = 8
	// starveCheck is how often an upload looks whether others wait for its memory.
	starveCheck = 200 * time.Millisecond
)

type window struct {
	start   core.Bytes
	pages   []*pages.Page
	held    int        // pages that are not nil
	filled  ranges.Set // offsets in the window
	touched uint64
}

// Writer turns bytes written at any offsets, in any order, into stored chunks.
// It is safe for concurrent use.
type Writer struct {
	session   Session
	chunkSize core.Bytes
	ctx       context.Context
	fail      context.CancelCauseFunc
	slots     chan struct{}
	stores    sync.WaitGroup
	closing   chan struct{}
	watcher   sync.WaitGroup

	mu      sync.Mutex
	windows map[core.Bytes]*window
	held    int
	clock   uint64
}

// NewWriter returns a writer, which must be closed. chunkSize is a multiple of
// the page size. Cancelling ctx gives up whatever is not yet stored.
func (s Session) NewWriter(ctx context.Context, chunkSize core.Bytes) *Writer {
	w := &Writer{
		session: s, chunkSize: chunkSize, windows: map[core.Bytes]*window{},
		slots: make(chan struct{}, storesAtOnce), closing: make(chan struct{}),
	}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	w.watcher.Go(w.yieldMemory)
	return w
}

// WriteAt takes a copy of p. It waits while benefactors are behind.
func (w *Writer) WriteAt(p []byte, offset core.Bytes) error {
	for len(p) > 0 {
		n := min(len(p), int(pages.Size-offset%pages.Size))
		done, ripe := w.fill(p[:n], offset, nil)
		if !done {
			page, err := w.session.client.Pool.Get(w.ctx)
			if err != nil {
				break
			}
			_, ripe = w.fill(p[:n], offset, page)
		}
		w.store(ripe)
		p, offset = p[n:], offset+core.Bytes(n)
	}
	return context.Cause(w.ctx)
}

// fill copies p, which lies within one page, into its window. It is not done
// if that takes a page and fresh is nil. It returns any window that is now due
// to be stored.
func (w *Writer) fill(p []byte, offset core.Bytes, fresh *pages.Page) (done bool, ripe *window) {
	w.mu.Lock()
	defer w.mu.Unlock()
	at := offset % w.chunkSize
	win, index := w.windows[offset-at], at/pages.Size
	switch {
	case win != nil && win.pages[index] != nil:
		w.session.client.Pool.Put(fresh)
	case fresh == nil:
		return false, nil
	default:
		if win == nil {
			win = &window{start: offset - at, pages: make([]*pages.Page, pages.Count(w.chunkSize))}
			w.windows[win.start] = win
		}
		win.pages[index] = fresh
		win.held++
		w.held++
	}
	copy(win.pages[index][at%pages.Size:], p)
	win.filled = win.filled.Add(ranges.Range{Start: at, End: at + core.Bytes(len(p))})
	w.clock++
	win.touched = w.clock
	switch {
	case win.filled.Prefix() == w.chunkSize || len(win.filled) > maxWindowRuns:
		return true, w.detach(win)
	case len(w.windows) > maxWindows || w.held > pages.Count(maxWindowBytes):
		return true, w.detachStalest()
	}
	return true, nil
}

func (w *Writer) detach(win *window) *window {
	delete(w.windows, win.start)
	w.held -= win.held
	w.session.client.Pool.Draining(win.held)
	return win
}

func (w *Writer) detachStalest() *window {
	var stalest *window
	for _, win := range w.windows {
		if stalest == nil || win.touched < stalest.touched {
			stalest = win
		}
	}
	if stalest == nil {
		return nil
	}
	return w.detach(stalest)
}

// spill stores the stalest window, and reports whether there was one.
func (w *Writer) spill() bool {
	w.mu.Lock()
	win := w.detachStalest()
	w.mu.Unlock()
	w.store(win)
	return win != nil
}

func (w *Writer) yieldMemory() {
	tick := time.NewTicker(starveCheck)
	defer tick.Stop()
	for {
		select {
		case <-w.closing:
			return
		case <-tick.C:
			for more := true; more && w.session.client.Pool.Starved(); {
				more = w.spill()
			}
		}
	}
}

// store sends a detached window on its way, once there is a slot.
func (w *Writer) store(win *window) {
	if win == nil {
		return
	}
	w.slots <- struct{}{}
	w.stores.Go(func() {
		defer func() { <-w.slots }()
		for _, run := range win.filled {
			if w.ctx.Err() != nil {
				break
			}
			if err := w.session.storeChunk(w.ctx, win.start+run.Start, win.slices(run)); err != nil {
				w.fail(err)
			}
		}
		w.session.client.Pool.Put(win.pages...)
		w.session.client.Pool.Draining(-win.held)
	})
}

func (win *window) slices(run ranges.Range) [][]byte {
	var parts [][]byte
	for at := run.Start; at < run.End; {
		n := min(run.End-at, pages.Size-at%pages.Size)
		parts = append(parts, win.pages[at/pages.Size][at%pages.Size:][:n])
		at += n
	}
	return parts
}

// Close stores what is left and waits for all of it. No write may be under way.
func (w *Writer) Close() error {
	close(w.closing)
	w.watcher.Wait()
	for more := true; more; {
		more = w.spill()
	}
	w.stores.Wait()
	defer w.fail(nil)
	return context.Cause(w.ctx)
}
