package identity

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// ServerName is the name in the server's certificate, whatever its address.
// No node is ever issued it, and it never resolves.
const ServerName = "server.gleaner.invalid"

const nodeDomain = ".node.gleaner.invalid"

// NodeName returns the name in a node's certificate. To be sure of reaching
// that node, set it as the ServerName of a tls.Config.
func NodeName(id core.NodeID) string { return id.String() + nodeDomain }

// PeerNode returns the node at the other end, if it showed a certificate that
// was verified.
func PeerNode(state tls.ConnectionState) (core.NodeID, bool) {
	if len(state.VerifiedChains) == 0 || len(state.VerifiedChains[0]) == 0 {
		return core.NodeID{}, false
	}
	return nodeOf(state.VerifiedChains[0][0])
}

// PeerIsServer reports whether the other end showed a server's certificate that was verified.
func PeerIsServer(state tls.ConnectionState) bool {
	return len(state.VerifiedChains) > 0 && slices.Contains(state.VerifiedChains[0][0].DNSNames, ServerName)
}

func nodeOf(cert *x509.Certificate) (core.NodeID, bool) {
	for _, name := range cert.DNSNames {
		var id core.NodeID
		if label, ok := strings.CutSuffix(name, nodeDomain); ok && id.UnmarshalText([]byte(label)) == nil {
			return id, true
		}
	}
	return core.NodeID{}, false
}

// Fingerprint is the SHA-256 of a CA's public key. It is no secret.
type Fingerprint [sha256.Size]byte

func (p Fingerprint) String() string { return hex.EncodeToString(p[:]) }

func fingerprintOf(ca *x509.Certificate) Fingerprint {
	return sha256.Sum256(ca.RawSubjectPublicKeyInfo)
}

// FingerprintTLS returns a client's configuration that accepts only a server
// whose CA has this fingerprint.
func FingerprintTLS(fingerprint Fingerprint) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13,
		ServerName: ServerName,
		// The root is not known until the server sends it, so the usual
		// verification is done in VerifyConnection.
		InsecureSkipVerify: true,
		VerifyConnection:   func(state tls.ConnectionState) error { return fingerprint.verify(state.PeerCertificates) },
	}
}

func (p Fingerprint) verify(chain []*x509.Certificate) error {
	ca := slices.IndexFunc(chain, func(c *x509.Certificate) bool { return fingerprintOf(c) == p })
	if ca < 1 {
		return fault.New(fault.Unauthenticated, "the server is not of the token's cluster; check the address, or get a new token")
	}
	if _, err := chain[0].Verify(x509.VerifyOptions{Roots: poolOf(chain[ca]), DNSName: ServerName}); err != nil {
		return fault.Wrap(fault.Unauthenticated, err,
			"the certificate is not valid for the cluster's server; check the address and this machine's clock")
	}
	return nil
}

func serverTLS(current func() (*tls.Certificate, error), pool *x509.CertPool) *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS13,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current() },
		ClientAuth:     tls.VerifyClientCertIfGiven,
		ClientCAs:      pool,
	}
}

// TrustingTLS is FingerprintTLS for a fingerprint that is not known beforehand:
// trust decides whether to accept the one that the server shows.
func TrustingTLS(trust func(Fingerprint) error) *tls.Config {
	config := FingerprintTLS(Fingerprint{})
	config.VerifyConnection = func(state tls.ConnectionState) error {
		fingerprint := fingerprintOf(state.PeerCertificates[len(state.PeerCertificates)-1])
		if err := fingerprint.verify(state.PeerCertificates); err != nil {
			return err
		}
		return trust(fingerprint)
	}
	return config
}
