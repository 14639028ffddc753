package gsi

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Credential is a chain (DER, leaf first) and the key of its leaf.
type Credential struct {
	Chain [][]byte
	Key   crypto.Signer
}

// ParseCredential reads a proxy file, or the blob of DCSC P after base64: PEM
// certificates, leaf first, and an unencrypted key anywhere among them.
func ParseCredential(pem []byte) (*Credential, error) {
	pem = plainText(pem)
	pair, err := tls.X509KeyPair(pem, pem)
	if err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "a credential must be a PEM certificate, its unencrypted key and its chain")
	}
	if _, err := parseChain(pair.Certificate); err != nil {
		return nil, fault.Wrap(fault.Invalid, err, "the credential's chain is malformed or too long")
	}
	key, ok := pair.PrivateKey.(crypto.Signer)
	if !ok {
		return nil, fault.New(fault.Invalid, "the credential's key cannot sign")
	}
	// In DCSC, Globus clients give the leaf again at the head of its chain.
	return &Credential{Chain: slices.CompactFunc(pair.Certificate, bytes.Equal), Key: key}, nil
}

// Subject returns the subject of the end entity. It verifies nothing.
func (c *Credential) Subject() (Subject, error) {
	certs, err := parseChain(c.Chain)
	if err != nil {
		return "", err
	}
	at, err := endEntity(certs)
	if err != nil {
		return "", err
	}
	return certs[at].name(), nil
}

func (c *Credential) weaklySigned() bool {
	if len(c.Chain) == 0 {
		return false
	}
	leaf, err := x509.ParseCertificate(c.Chain[0])
	return err == nil && slices.Contains(weakSignatures, leaf.SignatureAlgorithm)
}
