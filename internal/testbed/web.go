package testbed

import (
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Web is net/http's file server on loopback. It counts what it sends, and can be slowed or made to misbehave.
type Web struct {
	Addr, Dir string
	// Sent counts the bytes of bodies, and Gets the requests for them.
	Sent, Gets atomic.Int64
	// PerConnection and InAll, if not 0, limit the bytes in a second.
	PerConnection, InAll atomic.Int64

	fault atomic.Pointer[Fault]
	mu    sync.Mutex
	free  time.Time
}

// Web starts a server of a new folder.
func (b *Bed) Web() *Web {
	b.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	b.Must(err)
	w := &Web{Addr: listener.Addr().String(), Dir: b.Folder("web")}
	files := http.FileServer(http.Dir(w.Dir))
	server := &http.Server{ReadHeaderTimeout: Patience, Handler: http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			w.Gets.Add(1)
		}
		out = &pacedReply{ResponseWriter: out, web: w}
		if fault := w.fault.Load(); fault != nil && *fault != nil {
			(*fault)(out, r, files)
		} else {
			files.ServeHTTP(out, r)
		}
	})}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) })
	b.Cleanup(func() {
		_ = server.Close()
		serving.Wait()
	})
	return w
}

// URL returns the URL of a file in Dir.
func (w *Web) URL(name string) string { return "http://" + w.Addr + "/" + name }

// Inject has fault handle every request from now on; nil ends that.
func (w *Web) Inject(fault Fault) { w.fault.Store(&fault) }

type pacedReply struct {
	http.ResponseWriter
	web  *Web
	free time.Time
}

// book takes a link for n bytes, and returns when they have crossed it. A sleep that overran is made up for.
func book(free *time.Time, n int, rate int64) time.Time {
	const slack = 20 * time.Millisecond
	if rate > 0 {
		if earliest := time.Now().Add(-slack); free.Before(earliest) {
			*free = earliest
		}
		*free = free.Add(time.Duration(int64(n) * int64(time.Second) / rate))
	}
	return *free
}

func (p *pacedReply) Write(data []byte) (int, error) {
	w := p.web
	w.mu.Lock()
	shared := book(&w.free, len(data), w.InAll.Load())
	w.mu.Unlock()
	time.Sleep(max(time.Until(shared), time.Until(book(&p.free, len(data), w.PerConnection.Load()))))
	n, err := p.ResponseWriter.Write(data)
	w.Sent.Add(int64(n))
	return n, err
}

// During returns the bytes that were sent while work ran.
func (w *Web) During(work func()) core.Bytes {
	before := w.Sent.Load()
	work()
	return core.Bytes(w.Sent.Load() - before)
}
