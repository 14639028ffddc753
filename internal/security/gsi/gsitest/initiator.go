package gsitest

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
)

// Initiator is the client's side of a GSI login, for what real clients cannot
// be made to do. It does not check the server's certificate.
type Initiator struct {
	Proxy      *Holder
	TLSVersion uint16 // the highest to offer; zero means 1.3
	NoDelegate bool
	// Sign answers the request for a proxy. If nil, a limited proxy is signed.
	Sign func(*x509.CertificateRequest) (der []byte, err error)

	pipe tokenPipe
	conn *tls.Conn
}

// Login runs the exchange. step carries one ADAT, and reports done on 235.
func (i *Initiator) Login(step func(token []byte) (reply []byte, done bool, err error)) error {
	i.pipe = tokenPipe{step: step}
	defer func() { i.pipe.step = nil }()
	i.conn = tls.Client(&i.pipe, &tls.Config{
		MaxVersion: i.TLSVersion, InsecureSkipVerify: true,
		Certificates: []tls.Certificate{{Certificate: i.Proxy.Chain, PrivateKey: i.Proxy.Key}},
	})
	if err := i.conn.Handshake(); err != nil {
		return err
	}
	if i.conn.ConnectionState().Version == tls.VersionTLS13 {
		if _, err := i.conn.Read(make([]byte, 1)); err != nil {
			return err
		}
	}
	last := []byte("0")
	if !i.NoDelegate {
		var err error
		if last, err = i.delegate(); err != nil {
			return err
		}
	}
	token, err := i.Wrap(last)
	if err != nil {
		return err
	}
	reply, done, err := step(token)
	if err == nil && (!done || len(reply) > 0) {
		return errors.New("the server did not end the exchange")
	}
	return err
}

func (i *Initiator) delegate() ([]byte, error) {
	if _, err := i.conn.Write([]byte("D")); err != nil {
		return nil, err
	}
	der := make([]byte, 16<<10)
	n, err := i.conn.Read(der)
	if err != nil {
		return nil, err
	}
	request, err := x509.ParseCertificateRequest(der[:n])
	if err != nil {
		return nil, err
	}
	if i.Sign != nil {
		return i.Sign(request)
	}
	proxy, err := i.Proxy.Delegate(request.PublicKey, ProxyOptions{Limited: true})
	if err != nil {
		return nil, err
	}
	return proxy.Cert.Raw, nil
}

// Wrap protects a command.
func (i *Initiator) Wrap(plain []byte) ([]byte, error) {
	_, err := i.conn.Write(plain)
	return i.pipe.take(), err
}

// Unwrap reads a protected reply.
func (i *Initiator) Unwrap(token []byte) ([]byte, error) {
	i.pipe.in.Write(token)
	plain, err := io.ReadAll(i.conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return plain, nil
	}
	return plain, err
}

// tokenPipe trades what was written for a reply whenever it has nothing to read.
type tokenPipe struct {
	net.Conn // nil: crypto/tls only reads and writes here
	step     func([]byte) ([]byte, bool, error)
	in       bytes.Buffer
	out      []byte
}

func (p *tokenPipe) take() []byte {
	out := p.out
	p.out = nil
	return out
}

func (p *tokenPipe) Write(b []byte) (int, error) {
	p.out = append(p.out, b...)
	return len(b), nil
}

func (p *tokenPipe) Read(b []byte) (int, error) {
	if p.in.Len() == 0 {
		if p.step == nil {
			return 0, os.ErrDeadlineExceeded
		}
		reply, _, err := p.step(p.take())
		if err != nil {
			return 0, err
		}
		p.in.Write(reply)
	}
	return p.in.Read(b)
}
