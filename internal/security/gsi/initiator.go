package gsi

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"os"
	"strings"
)

// Initiator is the client's side of a GSSAPI context on a control channel. It delegates nothing.
type Initiator struct {
	conn   *tls.Conn
	tokens tokenConn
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
	i := &Initiator{}
	var exchangeErr error
	i.tokens.wait = func() bool {
		var answer []byte
		answer, exchangeErr = exchange(i.tokens.take())
		i.tokens.in.Write(answer)
		return exchangeErr == nil && len(answer) > 0
	}
	i.conn = tls.Client(&i.tokens, config)
	err := i.conn.Handshake()
	if err == nil {
		err = exchangeFlags(i.conn, true)
	}
	if err == nil {
		_, err = exchange(i.tokens.take())
	}
	i.tokens.wait = nil
	if err != nil {
		return nil, handshakeError(cmp.Or(exchangeErr, err))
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
	if errors.Is(err, os.ErrDeadlineExceeded) { // the token is used up
		err = nil
	}
	return plain, err
}
