package chunkio

import (
	"context"
	"io"
	"net"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// Bytes that come out of order wait in windows, one for each chunk of the
// file. Beyond these limits, or when memory is short, the stalest window
// moves to a scratch file. Where there is none it is stored as it is, each run
// of bytes as a smaller chunk.
const (
	maxWindows     = 64
	maxWindowBytes = 128 * core.MiB
	maxWindowRuns  = 1 << 16
	// memoryCheckEvery is how often an upload checks whether others wait for its memory.
	memoryCheckEvery = 200 * time.Millisecond
)

type window struct {
	start   core.Bytes
	pages   []*pages.Page
	held    int        // pages that are not nil
	filled  ranges.Set // offsets in the window
	touched uint64
	// slot is the window's place in the scratch file, once it has no pages.
	slot core.Bytes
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

	mu sync.Mutex
	// windows are in memory, and parked in the scratch file.
	windows, parked map[core.Bytes]*window
	scratch         scratch
	held            int
	clock           uint64
}

// NewWriter returns a writer, which must be closed. chunkSize is a multiple of
// the page size. Cancelling ctx gives up whatever is not yet stored.
func (s Session) NewWriter(ctx context.Context, chunkSize core.Bytes) *Writer {
	w := &Writer{
		session: s, chunkSize: chunkSize, windows: map[core.Bytes]*window{}, parked: map[core.Bytes]*window{},
		scratch: scratch{dir: s.client.ScratchDir, slotSize: chunkSize},
		slots:   make(chan struct{}, s.client.Reach), closing: make(chan struct{}),
	}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	w.watcher.Go(w.yieldMemory)
	return w
}

// WriteAt takes a copy of p. It waits while benefactors are behind.
func (w *Writer) WriteAt(p []byte, offset core.Bytes) error {
	if err := w.session.paceClient(w.ctx, len(p)); err != nil {
		return err
	}
	for len(p) > 0 {
		n := min(len(p), int(pages.Size-offset%pages.Size))
		done, due := w.fill(p[:n], offset, nil)
		if !done {
			page, err := w.session.client.Pool.Get(w.ctx)
			if err != nil {
				break
			}
			_, due = w.fill(p[:n], offset, page)
		}
		w.store(due)
		p, offset = p[n:], offset+core.Bytes(n)
	}
	return context.Cause(w.ctx)
}

// fill copies p, which lies within one page, into its window. It is not done
// if that takes a page and fresh is nil. It returns any window that is now due
// to be stored.
func (w *Writer) fill(p []byte, offset core.Bytes, fresh *pages.Page) (done bool, due *window) {
	w.mu.Lock()
	defer w.mu.Unlock()
	at := offset % w.chunkSize
	if win := w.parked[offset-at]; win != nil {
		w.session.client.Pool.Put(fresh)
		return true, w.fillParked(win, p, at)
	}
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
	w.clock++
	win.touched = w.clock
	switch {
	case w.note(win, at, len(p)):
		return true, w.detach(win)
	case len(w.windows) > maxWindows || w.held > pages.Count(maxWindowBytes):
		return true, w.evict(w.stalest())
	}
	return true, nil
}

// note records bytes that have come, and reports whether the window is due to be stored.
func (w *Writer) note(win *window, at core.Bytes, n int) bool {
	win.filled = win.filled.Add(ranges.Range{Start: at, End: at + core.Bytes(n)})
	return win.filled.Prefix() == w.chunkSize || len(win.filled) > maxWindowRuns
}

func (w *Writer) fillParked(win *window, p []byte, at core.Bytes) (due *window) {
	if err := w.scratch.write(p, win.slot+at); err != nil {
		w.fail(err)
	} else if w.note(win, at, len(p)) {
		delete(w.parked, win.start)
		return win
	}
	return nil
}

// evict frees a window's memory by moving it to the scratch file. If that fails
// it returns the window, which must then be stored.
func (w *Writer) evict(win *window) (due *window) {
	w.detach(win)
	slot, err := w.scratch.park(win)
	if err != nil {
		return win
	}
	w.release(win)
	win.slot, w.parked[win.start] = slot, win
	return nil
}

func (w *Writer) release(win *window) {
	w.session.client.Pool.Put(win.pages...)
	w.session.client.Pool.Draining(-win.held)
	win.pages, win.held = nil, 0
}

func (w *Writer) detach(win *window) *window {
	delete(w.windows, win.start)
	w.held -= win.held
	w.session.client.Pool.Draining(win.held)
	return win
}

func (w *Writer) stalest() *window {
	var stalest *window
	for _, win := range w.windows {
		if stalest == nil || win.touched < stalest.touched {
			stalest = win
		}
	}
	return stalest
}

// spill evicts the stalest window, and reports whether there was one.
func (w *Writer) spill() bool {
	w.mu.Lock()
	win := w.stalest()
	found := win != nil
	if found {
		win = w.evict(win)
	}
	w.mu.Unlock()
	w.store(win)
	return found
}

func (w *Writer) yieldMemory() {
	tick := time.NewTicker(memoryCheckEvery)
	defer tick.Stop()
	for {
		select {
		case <-w.closing:
			return
		case <-tick.C:
			for more := true; more && w.session.client.Pool.Exhausted(); {
				more = w.spill()
			}
		}
	}
}

// store starts to store a detached window, once there is a slot.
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
			if err := w.session.storeChunk(w.ctx, core.Chunk{Offset: win.start + run.Start}, func() io.Reader { return w.content(win, run) }); err != nil {
				w.fail(err)
			}
		}
		if win.pages == nil {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.scratch.vacate(win.slot)
		}
		w.release(win)
	})
}

func (w *Writer) content(win *window, run ranges.Range) io.Reader {
	if win.pages == nil {
		return io.NewSectionReader(w.scratch.file, int64(win.slot+run.Start), int64(run.Length()))
	}
	return new(win.slices(run))
}

func (win *window) slices(run ranges.Range) net.Buffers {
	var parts net.Buffers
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
	for _, win := range w.windows {
		w.store(w.detach(win))
	}
	for _, win := range w.parked {
		w.store(win)
	}
	w.stores.Wait()
	w.scratch.close()
	defer w.fail(nil)
	return context.Cause(w.ctx)
}
