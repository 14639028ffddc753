package gsitest

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"math/big"
	mathrand "math/rand/v2"
	"slices"
	"strings"
	"time"
)

const lifetime = 48 * time.Hour

var attributes = map[string]asn1.ObjectIdentifier{
	"CN": {2, 5, 4, 3}, "C": {2, 5, 4, 6}, "O": {2, 5, 4, 10}, "OU": {2, 5, 4, 11},
	"DC": {0, 9, 2342, 19200300, 100, 1, 25}, "UID": {0, 9, 2342, 19200300, 100, 1, 1},
	"emailAddress": {1, 2, 840, 113549, 1, 9, 1},
}

// Holder is a certificate with its key: of a user, a proxy or an authority.
type Holder struct {
	Subject string // in one-line form
	Cert    *x509.Certificate
	Key     crypto.Signer
	Chain   [][]byte // DER, from Cert up to the root, which is left out

	pki *PKI
}

// Edit changes a certificate before it is signed.
type Edit func(*x509.Certificate)

// Issue signs an end-entity certificate for any subject, whether or not the
// holder has the right to. Its key is ECDSA; real clients need one from User.
func (h *Holder) Issue(subject string, edits ...Edit) (*Holder, error) {
	return h.pki.issue(h, subject, newECDSAKey, edits)
}

func newRSAKey() (crypto.Signer, error) { return rsa.GenerateKey(rand.Reader, 2048) }

func newECDSAKey() (crypto.Signer, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

func (p *PKI) issue(parent *Holder, subject string, newKey func() (crypto.Signer, error), edits []Edit) (*Holder, error) {
	key, err := newKey()
	if err != nil {
		return nil, err
	}
	h := &Holder{Subject: subject, Key: key, pki: p}
	return h, h.certify(parent, key.Public(), edits)
}

// certify fills in Cert and Chain. With no parent the holder signs for itself.
func (h *Holder) certify(parent *Holder, public crypto.PublicKey, edits []Edit) error {
	name, err := Name(h.Subject)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1 + mathrand.Int64N(1<<62)), RawSubject: name,
		NotBefore: time.Now().Add(-lifetime), NotAfter: time.Now().Add(lifetime),
		KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment, BasicConstraintsValid: true,
	}
	for _, edit := range edits {
		edit(template)
	}
	signer := parent
	if parent == nil {
		signer = &Holder{Cert: template, Key: h.Key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, signer.Cert, public, signer.Key)
	if err != nil {
		return err
	}
	if parent != nil {
		h.Chain = slices.Concat([][]byte{der}, parent.Chain)
	}
	h.Cert, err = x509.ParseCertificate(der)
	return err
}

// Name returns the DER form of a one-line subject with no slash in its values.
func Name(subject string) ([]byte, error) {
	var name pkix.RDNSequence
	for part := range strings.SplitSeq(strings.TrimPrefix(subject, "/"), "/") {
		label, value, _ := strings.Cut(part, "=")
		id, ok := attributes[label]
		if !ok {
			return nil, fmt.Errorf("unknown attribute %q in %q", label, subject)
		}
		name = append(name, pkix.RelativeDistinguishedNameSET{{Type: id, Value: value}})
	}
	return asn1.Marshal(name)
}

// PEM returns the layout of a proxy file: certificate, key, rest of the chain.
func (h *Holder) PEM() ([]byte, error) {
	key, err := keyPEM(h.Key)
	parts := [][]byte{certPEM(h.Cert.Raw), key}
	for _, der := range h.Chain[min(1, len(h.Chain)):] {
		parts = append(parts, certPEM(der))
	}
	return bytes.Join(parts, nil), err
}

func certPEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}

func keyPEM(key crypto.Signer) ([]byte, error) {
	if key, ok := key.(*rsa.PrivateKey); ok {
		return pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}), nil
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}
