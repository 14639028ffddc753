package chunkio

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/pages"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/ticket"
)

// gate stands before a real holder, and falls silent after so many bytes of each reply.
type gate struct {
	core.Holder
	asked atomic.Int32
}

func (s *site) gate(h core.Holder, passes core.Bytes) *gate {
	g := &gate{Holder: h}
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: h.Addr})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		g.asked.Add(1)
		proxy.ServeHTTP(&freezingWriter{w, r, passes}, r)
	}))
	proxy.ModifyResponse = func(reply *http.Response) error {
		reply.Header.Del(clearHeader) // the gate speaks only TLS
		return nil
	}
	server.TLS = s.nodes[slices.IndexFunc(s.nodes, func(n *node) bool { return n.id == h.Node })].config
	server.StartTLS()
	s.t.Cleanup(server.Close)
	g.Addr = server.Listener.Addr().String()
	return g
}

type freezingWriter struct {
	http.ResponseWriter
	request *http.Request
	left    core.Bytes
}

func (w *freezingWriter) Write(p []byte) (int, error) {
	if w.left -= core.Bytes(len(p)); w.left < 0 {
		<-w.request.Context().Done()
		return 0, w.request.Context().Err()
	}
	return w.ResponseWriter.Write(p)
}

// wantHedged reads a chunk, and checks that no holder had to time out for it.
func (f *file) wantHedged(data []byte, holders ...core.Holder) {
	f.t.Helper()
	piece := whole(f.chunks[0])
	piece.Holders = holders
	var got bytes.Buffer
	if err := f.Copy(f.ctx, &got, []core.Piece{piece}); err != nil || !bytes.Equal(got.Bytes(), data) {
		f.t.Fatalf("read wrong: %d bytes, %v", got.Len(), err)
	}
	for _, sp := range f.site.client.speeds.nodes {
		if !sp.failed.IsZero() || sp.reads != 0 || sp.pending != 0 {
			f.t.Errorf("a holder is left as %+v", *sp)
		}
	}
}

func TestAFrozenHolderIsOvertaken(t *testing.T) {
	for _, passes := range []core.Bytes{0, pages.Size + 100_000} {
		s, data := newSite(t, false, 8), synthetic(1, core.MiB)
		f := s.store(data, core.MiB)
		holders := f.holders(ticket.Read, f.chunks[0], nil)
		frozen, healthy := s.gate(holders[0], passes), s.gate(holders[1], core.GiB)
		f.wantHedged(data, frozen.Holder, healthy.Holder)
		if frozen.asked.Load() == 0 || healthy.asked.Load() == 0 {
			t.Errorf("the holders were asked %d and %d times", frozen.asked.Load(), healthy.asked.Load())
		}
		if slow, fast := s.client.speeds.of(frozen.Node), s.client.speeds.of(healthy.Node); slow.seen.IsZero() || fast.seen.IsZero() {
			t.Errorf("the speeds were not noted: %+v and %+v", *slow, *fast)
		}
	}
}

func TestAHedgePassesOverAHolderThatIsDown(t *testing.T) {
	s, data := newSite(t, false, 8), synthetic(1, pages.Size)
	f := s.store(data, core.MiB)
	holders := f.holders(ticket.Read, f.chunks[0], nil)
	hangsUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hangsUp.Close()
	down := core.Holder{Node: core.NewNodeID(), Addr: hangsUp.Listener.Addr().String()}
	f.wantHedged(data, s.gate(holders[0], 0).Holder, down, holders[1])
}

func TestReadsGoToWhoeverIsFastestNow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s speeds
		holders := []core.Holder{{Node: core.NodeID{1}}, {Node: core.NodeID{2}}}
		// read has so many reads under way at once, and counts those of each holder.
		read := func(atOnce int, took ...time.Duration) []int {
			counts := make([]int, len(holders))
			for range atOnce {
				counts[s.take(holders, pages.Size)]++
			}
			for i, count := range counts {
				for left := count; left > 0; left-- { // they share the holder's link
					s.observe(holders[i].Node, pages.Size, time.Duration(left)*took[i])
					s.release(holders[i].Node, 0)
				}
			}
			return counts
		}
		want := func(when string, got []int, want ...int) {
			if !slices.Equal(got, want) {
				t.Errorf("%s, the holders served %v, want %v", when, got, want)
			}
		}
		const slow, fast = 80 * time.Millisecond, 10 * time.Millisecond
		want("knowing nothing", read(4, slow, fast), 2, 2)
		want("alone", read(1, slow, fast), 0, 1)
		want("under load", read(18, slow, fast), 2, 16)
		time.Sleep(speedMemory)
		want("much later", read(2, fast/2, fast), 1, 1)
		want("once the slow one has recovered", read(1, fast/2, fast), 1, 0)
		s.fail(holders[0].Node)
		want("after it failed", read(8, fast/2, fast), 0, 8)
	})
}
