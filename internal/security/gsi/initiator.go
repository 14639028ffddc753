package gsi

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"strings"
)

// Initiator is the client's side of a GSSAPI context on a control channel. It delegates nothing.
type Initiator struct {
	conn   *tls.Conn
	tokens *exchangeConn
}

// Initiate logs in with own to a server that the site trusts, and that is host.
// exchange sends one token and returns the answer.
func (s *Site) Initiate(own *tls.Certificate, host string, exchange func(token []byte) ([]byte, error)) (*Initiator, error) {
	config := baseConfig(func(chain [][]byte) error {
		if _, err := s.Verify(chain); err != nil {
			return err
		}
		leaf, err := x509.ParseCertificate(chain[0])
		if err == nil && !namesHost(leaf, host) {
			err = refuse("the server's certificate is not for %s", host)
		}
		return err
	})
	config.ServerName = host
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own, nil }
	i := &Initiator{tokens: &exchangeConn{exchange: exchange}}
	i.conn = tls.Client(i.tokens, config)
	err := i.conn.Handshake()
	if err == nil {
		err = exchangeFlags(i.conn, true)
	}
	if err == nil {
		_, err = exchange(i.tokens.take())
	}
	i.tokens.exchange = nil
	if err != nil {
		return nil, handshakeError(err)
	}
	return i, nil
}

// namesHost reports whether a certificate is for host. The common name counts only where
// there is no DNS name. A proxy names no host, since its holder chooses its content.
func namesHost(leaf *x509.Certificate, host string) bool {
	if certs, err := parseChain([][]byte{leaf.Raw}); err != nil {
		return false
	} else if at, err := endEntity(certs); err != nil || at != 0 {
		return false
	}
	name := leaf.Subject.CommonName
	return leaf.VerifyHostname(host) == nil || len(leaf.DNSNames) == 0 && (strings.EqualFold(name, host) || strings.EqualFold(name, "host/"+host))
}

// Wrap protects a command.
func (i *Initiator) Wrap(plain []byte) ([]byte, error) {
	_, err := i.conn.Write(plain)
	return i.tokens.take(), err
}

// Unwrap returns the plain text in a token.
func (i *Initiator) Unwrap(token []byte) ([]byte, error) {
	i.tokens.in.Write(token)
	plain, err := io.ReadAll(i.conn)
	if _, drained := err.(tokenEnd); drained { //nolint:errorlint // crypto/tls passes it on as it is
		err = nil
	}
	return plain, err
}

// exchangeConn carries TLS in tokens. While exchange is set, a read that finds
// no bytes calls it for more.
type exchangeConn struct {
	net.Conn
	in, out  bytes.Buffer
	exchange func([]byte) ([]byte, error)
}

// tokenEnd is temporary, so crypto/tls will read again.
type tokenEnd struct{}

func (tokenEnd) Error() string   { return "the token has ended" }
func (tokenEnd) Timeout() bool   { return false }
func (tokenEnd) Temporary() bool { return true }

func (c *exchangeConn) take() []byte { return bytes.Clone(c.out.Next(c.out.Len())) }

func (c *exchangeConn) Write(p []byte) (int, error) { return c.out.Write(p) }

func (c *exchangeConn) Read(p []byte) (int, error) {
	if c.in.Len() == 0 && c.exchange != nil {
		answer, err := c.exchange(c.take())
		if err != nil {
			return 0, err
		}
		c.in.Write(answer)
	}
	if c.in.Len() == 0 {
		return 0, tokenEnd{}
	}
	return c.in.Read(p)
}
