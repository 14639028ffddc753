package server

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"strings"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/security/identity"
	"github.com/gleaner-grid/gleaner/internal/system/portmux"
	"github.com/gleaner-grid/gleaner/server/internal/watch"
)

const (
	httpTimeout = 30 * time.Second
	// clientHeader carries the client's address when a server that does not lead
	// forwards a request to the leader.
	clientHeader = "Gleaner-Client"
)

// servePorts answers on the http and cluster ports. On the latter, the protocol
// negotiated in TLS distinguishes the API from the benefactors' protocol.
func (s *server) servePorts() {
	site, following := http.NewServeMux(), s.followerPages()
	site.HandleFunc("GET /healthz", s.serveHealth)
	site.HandleFunc("GET /readyz", s.serveReadiness)
	site.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if l := s.leading.Load(); l != nil {
			l.pages.ServeHTTP(w, r)
		} else {
			following.ServeHTTP(w, r)
		}
	})
	here, elsewhere := s.authority.ServerTLS(), s.authority.ServerTLS()
	here.NextProtos, elsewhere.NextProtos = []string{"h2", "http/1.1"}, []string{wire.Elsewhere}
	s.background(func(ctx context.Context) {
		plain := newHTTPServer(site)
		var serving sync.WaitGroup
		serving.Go(func() { _ = plain.Serve(s.http) })
		portmux.Serve(ctx, s.cluster, func(raw net.Conn) (net.Conn, *portmux.Listener, error) {
			l := s.leading.Load()
			if l == nil {
				conn := tls.Server(raw, elsewhere)
				_, _ = io.WriteString(conn, strings.Join(s.others.leader(), " ")) // it is all that the caller gets
				return nil, nil, errors.Join(wire.ErrNoLeader, conn.Close())
			}
			conn := tls.Server(raw, here)
			if err := conn.Handshake(); err != nil || conn.ConnectionState().NegotiatedProtocol != "h2" {
				return conn, l.web, err
			}
			return conn, l.rpc, nil
		})
		_ = plain.Close()
		serving.Wait()
	})
}

// followerPages passes the dashboard and the API on to the leader. It does not
// pass on /metrics, since the leader's would then be counted twice.
func (s *server) followerPages() http.Handler {
	pages := http.NewServeMux()
	pages.Handle("GET /metrics", watch.FollowerMetrics())
	pages.Handle("/", &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = "https", identity.ServerName
			r.Out.Header.Set(clientHeader, r.In.RemoteAddr)
		},
		Transport: &http.Transport{DisableKeepAlives: true, DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := wire.DialTLS(ctx, s.others.leader(), s.authority.ClientTLS(), "http/1.1")
			if err != nil {
				return nil, err
			}
			return conn, nil
		}},
		ErrorLog: log.New(io.Discard, "", 0),
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) {
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusServiceUnavailable)
			_ = json.NewEncoder(w).Encode(api.Error{Kind: fault.Unavailable, Message: fault.Message(wire.NoLeader())}) // the caller has gone
		},
	})
	return pages
}

func newHTTPServer(handler http.Handler) *http.Server {
	return &http.Server{Handler: handler, ReadHeaderTimeout: httpTimeout, IdleTimeout: httpTimeout, ErrorLog: log.New(io.Discard, "", 0)}
}
