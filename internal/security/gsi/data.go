package gsi

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// baseConfig leaves all checking of the peer to check, since crypto/x509 refuses
// proxies and GSI has no host names on data connections.
func baseConfig(check func(chain [][]byte) error) *tls.Config {
	return &tls.Config{
		MinVersion:                  tls.VersionTLS12,
		ClientAuth:                  tls.RequireAnyClientCert,
		InsecureSkipVerify:          true,
		VerifyPeerCertificate:       func(chain [][]byte, _ [][]*x509.Certificate) error { return check(chain) },
		SessionTicketsDisabled:      true, // Globus would take a ticket for the ready byte
		DynamicRecordSizingDisabled: true,
	}
}

// handshakeError keeps the kind and message of an error that has them.
func handshakeError(err error) error {
	if fault.Message(err) != "" {
		return err
	}
	return fault.Wrap(fault.Unauthenticated, err, "the GSI handshake failed; each side needs a valid credential and must trust the other's authority")
}

// SecureData authenticates a data connection. connector is true on the side
// that dialled. With private false (PROT C) it returns raw itself, having read
// nothing past the handshake. With private true (PROT S or P) it returns a TLS
// connection whose Close closes raw. It clears raw's deadlines. After an error
// the caller closes raw.
func SecureData(ctx context.Context, raw net.Conn, connector bool, own *Credential, check func(chain [][]byte) error, private bool) (net.Conn, error) {
	if own == nil || check == nil {
		return nil, refuse("there is no credential for the data connection; delegate one, or use DCSC or DCAU N")
	}
	pair := &tls.Certificate{Certificate: own.Chain, PrivateKey: own.Key}
	config := baseConfig(check)
	config.Certificates = []tls.Certificate{*pair}
	// The authorities that a peer asks for are never the issuer of a proxy.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair, nil }
	if own.weaklySigned() {
		// Globus signs the throwaway certificate of `-data-cred auto` with MD5, and
		// gives it to both ends. Under TLS 1.3 OpenSSL would withhold it, because
		// crypto/tls lists the signatures that it likes on certificates.
		config.MaxVersion = tls.VersionTLS12
	}
	under := raw
	if !private {
		under = &recordConn{Conn: raw}
	}
	role := tls.Server
	if connector {
		role = tls.Client
	}
	conn := role(under, config)

	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(interrupted)
		_ = raw.SetDeadline(time.Unix(1, 0)) // fails only if raw is closed, which ends the wait too
	})
	err := conn.Handshake()
	if err == nil && !private {
		err = exchangeFlags(conn, connector)
	}
	if !stop() {
		<-interrupted
		err = fault.Wrap(fault.KindOf(ctx.Err()), ctx.Err(), "the GSI handshake on the data connection did not finish")
	}
	_ = raw.SetDeadline(time.Time{}) // if raw is closed, its next use says so
	switch {
	case err != nil && connector && own.weaklySigned() && fault.Message(err) == "":
		// A TLS client lists them under TLS 1.2 as well, and crypto/tls never lists MD5.
		return nil, fault.Wrap(fault.Unsupported, err, "the peer may be withholding a certificate signed with MD5; give -data-cred a proxy file in place of auto")
	case err != nil:
		return nil, handshakeError(err)
	case private:
		return privateConn{conn, raw}, nil
	}
	return raw, nil
}

// exchangeFlags ends the GSSAPI exchange, with no delegation.
func exchangeFlags(conn *tls.Conn, connector bool) error {
	pass := func(b byte, sending bool) error {
		buf := []byte{b}
		if sending {
			_, err := conn.Write(buf)
			return err
		}
		if _, err := io.ReadFull(conn, buf); err != nil {
			return err
		}
		if buf[0] != b {
			return refuse("the peer of the data connection sent %#02x after the handshake, not %#02x; both ends need the same PROT", buf[0], b)
		}
		return nil
	}
	if conn.ConnectionState().Version == tls.VersionTLS13 {
		if err := pass(readyByte, !connector); err != nil {
			return err
		}
	}
	return pass(flagNoDelegate, connector)
}

// recordConn never reads past the end of a TLS record, because crypto/tls reads
// ahead and plain file data follows the last record.
type recordConn struct {
	net.Conn
	header []byte // read from Conn but not yet passed on
	body   int    // bytes of this record still in Conn
}

func (c *recordConn) Read(p []byte) (int, error) {
	if len(c.header) == 0 && c.body == 0 {
		header := make([]byte, 5)
		if _, err := io.ReadFull(c.Conn, header); err != nil {
			return 0, err
		}
		c.header, c.body = header, int(binary.BigEndian.Uint16(header[3:]))
	}
	if len(c.header) > 0 {
		n := copy(p, c.header)
		c.header = c.header[n:]
		return n, nil
	}
	n, err := c.Conn.Read(p[:min(len(p), c.body)])
	c.body -= n
	return n, err
}

// privateConn ends as Globus does, with no close_notify. That also keeps Close
// from waiting on a peer that has stopped reading.
type privateConn struct {
	net.Conn
	raw net.Conn
}

func (c privateConn) Close() error { return c.raw.Close() }

// CloseWrite half-closes the connection beneath, if that can be done.
func (c privateConn) CloseWrite() error {
	if half, ok := c.raw.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

// NetConn returns the connection beneath, as that of a tls.Conn does.
func (c privateConn) NetConn() net.Conn { return c.raw }
