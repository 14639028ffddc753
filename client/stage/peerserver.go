package stage

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
)

// Between sites, over TLS: GET /v1/VERSION/N is a block, and GET /v1/VERSION/have
// streams the number of each block that the site has or gets, in four bytes.
const (
	routePrefix  = "/v1/"
	haveRoute    = "have"
	ticketHeader = "Gleaner-Ticket"
	// vouchLife is how long the server's approval of a ticket is remembered.
	vouchLife = 2 * time.Second
	// peerTimeout bounds a peer's silence, in either direction.
	peerTimeout = 15 * time.Second
)

// peerServer serves a site's shares to other sites. Its key lasts as long as the
// process, and the store's server passes the public half to peers.
type peerServer struct {
	port      int
	publicKey ed25519.PublicKey
	server    *http.Server
	serving   sync.WaitGroup

	mu      sync.Mutex
	shares  map[string]*share
	vouched map[[2]string]time.Time
}

func listenForPeers(addr string) (*peerServer, error) {
	public, private, _ := ed25519.GenerateKey(rand.Reader) // it never fails
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		return nil, err
	}
	socket, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "cannot serve other sites on %s; choose another address with --listen", addr)
	}
	d := &peerServer{port: socket.Addr().(*net.TCPAddr).Port, publicKey: public, shares: map[string]*share{}, vouched: map[[2]string]time.Time{}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+routePrefix+"{version}/{what}", d.serve)
	d.server = &http.Server{Handler: mux, ReadHeaderTimeout: peerTimeout, IdleTimeout: peerTimeout, MaxHeaderBytes: 4 << 10, ErrorLog: log.New(io.Discard, "", 0)}
	config := &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}}
	d.serving.Go(func() { _ = d.server.Serve(tls.NewListener(socket, config)) })
	return d, nil
}

func (d *peerServer) close() {
	_ = d.server.Close()
	d.serving.Wait()
}

func (d *peerServer) add(sh *share) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.shares[sh.version] = sh
}

func (d *peerServer) remove(sh *share) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.shares[sh.version] == sh {
		delete(d.shares, sh.version)
	}
}

func (d *peerServer) count() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.shares)
}

// admit returns the share that a request names, or nil unless the store's server approves its ticket.
func (d *peerServer) admit(r *http.Request) *share {
	const mostRemembered = 1 << 14
	key := [2]string{r.PathValue("version"), r.Header.Get(ticketHeader)}
	d.mu.Lock()
	sh, known := d.shares[key[0]], time.Since(d.vouched[key]) < vouchLife
	d.mu.Unlock()
	if sh == nil || known {
		return sh
	}
	asked := time.Now()
	if _, err := sh.server.Files.Vouch(r.Context(), &wire.VouchRequest{Handle: sh.server.Handle, Ticket: key[1]}); err != nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.vouched) >= mostRemembered {
		clear(d.vouched)
	}
	d.vouched[key] = asked
	return sh
}

func (d *peerServer) serve(w http.ResponseWriter, r *http.Request) {
	sh, control := d.admit(r), http.NewResponseController(w)
	if sh == nil {
		http.Error(w, "the store does not vouch for this request", http.StatusForbidden)
		return
	}
	for told := 0; r.PathValue("what") == haveRoute; {
		fresh, grown := sh.blocks.since(told)
		_ = control.SetWriteDeadline(time.Now().Add(peerTimeout))
		told += len(fresh)
		if binary.Write(w, binary.BigEndian, fresh) != nil || control.Flush() != nil {
			return
		}
		select {
		case <-grown:
		case <-r.Context().Done():
			return
		case <-sh.ctx.Done():
			return
		}
	}
	number, err := strconv.ParseUint(r.PathValue("what"), 10, 32)
	if i := blockID(number); err != nil || !sh.blocks.holds(i) {
		http.NotFound(w, r)
	} else {
		_ = control.SetWriteDeadline(time.Now().Add(blockTimeout(sh.blocks)))
		w.Header().Set("Content-Length", strconv.FormatInt(int64(sh.blocks.length(i)), 10))
		_, _ = io.Copy(w, io.NewSectionReader(sh.blocks.data, sh.blocks.offset(i), int64(sh.blocks.length(i)))) // the peer sees it end early
	}
}

// blockTimeout is how long one block may take, which drops a peer slower than about 70 kB/s.
func blockTimeout(b *blocks) time.Duration { return peerTimeout * time.Duration(b.step>>20) }
