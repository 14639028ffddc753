package identity

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Credential is what a node keeps after joining. Key is a secret.
type Credential struct {
	Cluster core.ClusterID `json:"cluster"`
	Node    core.NodeID    `json:"node"`
	Key     []byte         `json:"key"`  // PKCS #8 DER
	Cert    []byte         `json:"cert"` // DER
	CA      []byte         `json:"ca"`   // DER
}

// String leaves out the key.
func (c Credential) String() string { return fmt.Sprintf("node %s of cluster %s", c.Node, c.Cluster) }

// ClientTLS returns a new configuration for dialling the server as this node.
// To dial another node, set its ServerName to that node's NodeName.
func (c Credential) ClientTLS() (*tls.Config, error) {
	cert, pool, err := c.parse()
	if err != nil {
		return nil, damagedCredential(err)
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS13, ServerName: ServerName, RootCAs: pool, Certificates: []tls.Certificate{cert},
	}, nil
}

// ServerTLS returns a new configuration for the node's own listener. A client
// may come with no certificate.
func (c Credential) ServerTLS() (*tls.Config, error) {
	cert, pool, err := c.parse()
	if err != nil {
		return nil, damagedCredential(err)
	}
	return serverTLS(func() (*tls.Certificate, error) { return &cert, nil }, pool), nil
}

// IsDue reports whether the certificate should be renewed.
func (c Credential) IsDue(now time.Time) bool {
	cert, err := x509.ParseCertificate(c.Cert)
	return err == nil && isDue(cert, now)
}

// Pool returns a pool that trusts the cluster's CA alone.
func (c Credential) Pool() (*x509.CertPool, error) {
	ca, err := x509.ParseCertificate(c.CA)
	if err != nil {
		return nil, damagedCredential(err)
	}
	return poolOf(ca), nil
}

func (c Credential) parse() (tls.Certificate, *x509.CertPool, error) {
	key, leaf, err := parsePair(c.Key, c.Cert)
	if err != nil {
		return tls.Certificate{}, nil, err
	}
	ca, err := x509.ParseCertificate(c.CA)
	if err != nil {
		return tls.Certificate{}, nil, err
	}
	if err := errors.Join(leaf.CheckSignatureFrom(ca), leaf.VerifyHostname(NodeName(c.Node))); err != nil {
		return tls.Certificate{}, nil, err
	}
	return tls.Certificate{Certificate: [][]byte{c.Cert, c.CA}, PrivateKey: key, Leaf: leaf}, poolOf(ca), nil
}

func damagedCredential(err error) error {
	return fault.Wrap(fault.Corrupt, err, "the node's credential is damaged; restore it, or join again with a token")
}
