package gsi

import (
	"crypto/tls"
	"errors"
	"io"
	"iter"
	"os"
	"sync"
	"sync/atomic"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// The bytes that GSI sends inside TLS once the handshake is over.
const (
	readyByte      = 0x00 // from the acceptor, under TLS 1.3 only
	flagDelegate   = 'D'
	flagNoDelegate = '0'
)

// A login takes four tokens and some KiB.
const (
	maxLoginTokens = 32
	maxLoginBytes  = 1 << 20
)

// Acceptor is the server's side of one GSSAPI context on a control channel.
type Acceptor struct {
	tokens      tokenConn
	conn        *tls.Conn
	established atomic.Bool

	mu           sync.Mutex                                  // held by Step and Close
	stage        func() (reply []byte, done bool, err error) // nil once the exchange is over
	steps, size  int
	resume       func() (struct{}, bool) // runs the handshake until it needs a token
	stop         func()
	handshakeErr error
	chain        [][]byte
	identity     Identity
	delegation   delegation
	delegated    *Credential

	wrapping, unwrapping sync.Mutex
}

// NewAcceptor starts a login. The caller must Close it.
func (s *Site) NewAcceptor() *Acceptor {
	a := &Acceptor{}
	config := baseConfig(func(chain [][]byte) (err error) {
		a.chain = chain
		a.identity, err = s.Verify(chain)
		return err
	})
	config.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.HostCertificate(), nil }
	a.conn = tls.Server(&a.tokens, config)
	a.stage = a.handshake
	return a
}

// Step takes the token of one ADAT and returns the token to send back, which
// is empty when done. After an error the login cannot go on.
func (a *Acceptor) Step(token []byte) (reply []byte, done bool, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stage == nil {
		return nil, false, fault.New(fault.Sequence, "the security exchange is over; start again with AUTH")
	}
	a.steps++
	a.size += len(token)
	if a.steps > maxLoginTokens || a.size > maxLoginBytes {
		err = refuse("the security exchange passed its limit of %d tokens or %d bytes", maxLoginTokens, maxLoginBytes)
	} else {
		a.tokens.in.Write(token)
		reply, done, err = a.stage()
	}
	if done || err != nil {
		a.finish()
	}
	if err != nil {
		return nil, false, handshakeError(err)
	}
	a.established.Store(done)
	return reply, done, nil
}

// handshake runs crypto/tls as a coroutine, since a handshake that meets an
// error, even a timeout, cannot be taken up again.
func (a *Acceptor) handshake() ([]byte, bool, error) {
	if a.resume == nil {
		a.resume, a.stop = iter.Pull(func(yield func(struct{}) bool) {
			a.tokens.wait = func() bool { return yield(struct{}{}) }
			a.handshakeErr = a.conn.Handshake()
			a.tokens.wait = nil
		})
	}
	if _, waiting := a.resume(); waiting {
		return a.tokens.take(), false, nil
	}
	if a.handshakeErr != nil {
		return nil, false, a.handshakeErr
	}
	a.stage = a.readFlag
	if a.conn.ConnectionState().Version == tls.VersionTLS13 {
		return a.send([]byte{readyByte})
	}
	return a.tokens.take(), false, nil
}

func (a *Acceptor) readFlag() ([]byte, bool, error) {
	flag, err := a.drain()
	switch {
	case err != nil || len(flag) == 0:
		return nil, false, err
	case len(flag) == 1 && flag[0] == flagNoDelegate:
		return nil, true, nil
	case len(flag) != 1 || flag[0] != flagDelegate:
		return nil, false, refuse("the client did not say whether it delegates; it must speak GSI, not plain TLS")
	}
	request, err := a.delegation.request()
	if err != nil {
		return nil, false, err
	}
	a.stage = a.readDelegation
	return a.send(request)
}

func (a *Acceptor) readDelegation() (reply []byte, done bool, err error) {
	plain, err := a.drain()
	if err != nil {
		return nil, false, err
	}
	der, whole := a.delegation.collect(plain)
	if !whole {
		return nil, false, nil
	}
	a.delegated, err = a.delegation.accept(der, a.chain)
	return nil, err == nil, err
}

func (a *Acceptor) send(plain []byte) ([]byte, bool, error) {
	_, err := a.conn.Write(plain)
	return a.tokens.take(), false, err
}

// drain returns the plain text of every whole record that has arrived.
func (a *Acceptor) drain() ([]byte, error) {
	plain, err := io.ReadAll(a.conn)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return plain, nil
	case err == nil:
		return nil, io.EOF // the client sent close_notify
	}
	return nil, err
}

// Identity returns who logged in, or nothing until Step is done.
func (a *Acceptor) Identity() Identity {
	if !a.established.Load() {
		return Identity{}
	}
	return a.identity
}

// Chain returns the certificates with which the client logged in, or nothing until Step is done.
func (a *Acceptor) Chain() [][]byte {
	if !a.established.Load() {
		return nil
	}
	return a.chain
}

// Delegated returns the proxy that the client delegated, or nil.
func (a *Acceptor) Delegated() *Credential {
	if !a.established.Load() {
		return nil
	}
	return a.delegated
}

// Wrap protects a reply. Tokens must be sent in the order they were made.
// One goroutine may Wrap while another Unwraps; neither waits for the peer.
func (a *Acceptor) Wrap(plain []byte) ([]byte, error) {
	if !a.established.Load() {
		return nil, notEstablished()
	}
	a.wrapping.Lock()
	defer a.wrapping.Unlock()
	token, _, err := a.send(plain)
	if err != nil {
		return nil, fault.Wrap(fault.Unauthenticated, err, "the security context is broken; connect again")
	}
	return token, nil
}

// Unwrap returns the plain text in the token of an ENC or a MIC. A record cut
// short is kept for the next token, so the result may be empty.
func (a *Acceptor) Unwrap(token []byte) ([]byte, error) {
	if !a.established.Load() {
		return nil, notEstablished()
	}
	a.unwrapping.Lock()
	defer a.unwrapping.Unlock()
	a.tokens.in.Write(token)
	plain, err := a.drain()
	if err != nil {
		a.tokens.in.Reset()
		return nil, fault.Wrap(fault.Unauthenticated, err, "the protected command cannot be decrypted; connect again")
	}
	return plain, nil
}

func notEstablished() error {
	return fault.New(fault.Sequence, "there is no security context yet; use AUTH and ADAT first")
}

// Close ends an unfinished login and frees its goroutine. It may be called twice.
func (a *Acceptor) Close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.finish()
}

func (a *Acceptor) finish() {
	a.stage = nil
	if a.stop != nil {
		a.stop()
	}
}
