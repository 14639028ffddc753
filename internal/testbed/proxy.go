package testbed

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Fault handles a request in the server's place. It may call pass to reach the server.
type Fault func(w http.ResponseWriter, r *http.Request, pass http.Handler)

// Proxy stands before an HTTP server, to count what it gives and to inject faults.
type Proxy struct {
	Addr  string
	fault atomic.Pointer[Fault]
	read  atomic.Int64
}

// Proxy starts a proxy on loopback for the server at addr.
func (b *Bed) Proxy(addr string) *Proxy {
	p := &Proxy{}
	transport := &http.Transport{DisableCompression: true, DisableKeepAlives: true}
	pass := &httputil.ReverseProxy{
		// The Host header stays as it came, since it is signed.
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", addr },
		Transport: transport,
		ErrorLog:  log.New(io.Discard, "", 0),
		ModifyResponse: func(r *http.Response) error {
			if r.Request.Method == http.MethodGet && (r.Request.URL.RawQuery == "" || r.Request.URL.Query().Has("X-Amz-Signature")) && r.StatusCode < http.StatusMultipleChoices {
				r.Body = countedBody{r.Body, &p.read}
			}
			return nil
		},
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fault := p.fault.Load(); fault != nil && *fault != nil {
			(*fault)(w, r, pass)
			return
		}
		pass.ServeHTTP(w, r)
	}))
	b.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	p.Addr = server.Listener.Addr().String()
	return p
}

// Inject sends every later request through fault. Nil heals the proxy.
func (p *Proxy) Inject(fault Fault) { p.fault.Store(&fault) }

// ObjectBytesRead returns how many bytes of objects the server has given.
func (p *Proxy) ObjectBytesRead() core.Bytes { return core.Bytes(p.read.Load()) }

// Refuse reads a request's body and then answers with an S3 error.
func Refuse(w http.ResponseWriter, r *http.Request, status int, code string) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.WriteHeader(status)
	_, _ = io.WriteString(w, "<Error><Code>"+code+"</Code><Message>injected fault</Message></Error>")
}

// Tamper passes a request on, and lets change alter the answer's body. The
// headers stay as the server sent them.
func Tamper(w http.ResponseWriter, r *http.Request, pass http.Handler, change func([]byte) []byte) {
	answer := httptest.NewRecorder()
	pass.ServeHTTP(answer, r)
	for name, values := range answer.Header() {
		w.Header()[name] = values
	}
	w.WriteHeader(answer.Code)
	_, _ = w.Write(change(answer.Body.Bytes()))
}

type countedBody struct {
	io.ReadCloser
	count *atomic.Int64
}

func (c countedBody) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.count.Add(int64(n))
	return n, err
}
