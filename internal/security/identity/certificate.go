package identity

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"time"
)

const (
	authorityLife = 100 * 365 * 24 * time.Hour
	defaultLife   = 90 * 24 * time.Hour
	// backdate lets a machine whose clock is behind accept a new certificate.
	backdate = 7 * 24 * time.Hour
)

// NewKey returns a node's key pair: PKCS #8 to keep, and PKIX for IssueNode.
func NewKey() (privateDER, publicDER []byte, err error) {
	key, err := generateKey()
	if err != nil {
		return nil, nil, err
	}
	if privateDER, err = x509.MarshalPKCS8PrivateKey(key); err != nil {
		return nil, nil, err
	}
	publicDER, err = x509.MarshalPKIXPublicKey(&key.PublicKey)
	return privateDER, publicDER, err
}

func generateKey() (*ecdsa.PrivateKey, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

// template leaves out the serial number, so that x509 draws a random one.
func template(subject pkix.Name, life time.Duration) *x509.Certificate {
	now := time.Now()
	return &x509.Certificate{
		Subject: subject, NotBefore: now.Add(-backdate), NotAfter: now.Add(life),
		BasicConstraintsValid: true,
	}
}

// isDue reports whether half of a certificate's life has passed.
func isDue(cert *x509.Certificate, now time.Time) bool {
	issued := cert.NotBefore.Add(backdate)
	return now.After(issued.Add(cert.NotAfter.Sub(issued) / 2))
}

func sign(cert, issuer *x509.Certificate, key *ecdsa.PublicKey, issuerKey *ecdsa.PrivateKey) ([]byte, error) {
	return x509.CreateCertificate(rand.Reader, cert, issuer, key, issuerKey)
}

func parsePublicKey(der []byte) (*ecdsa.PublicKey, error) {
	parsed, err := x509.ParsePKIXPublicKey(der)
	if err != nil {
		return nil, err
	}
	key, ok := parsed.(*ecdsa.PublicKey)
	if !ok || key.Curve != elliptic.P256() {
		return nil, errors.New("the key is of another type")
	}
	return key, nil
}

func parsePair(keyDER, certDER []byte) (*ecdsa.PrivateKey, *x509.Certificate, error) {
	parsed, err := x509.ParsePKCS8PrivateKey(keyDER)
	if err != nil {
		return nil, nil, err
	}
	cert, err := x509.ParseCertificate(certDER)
	if err != nil {
		return nil, nil, err
	}
	key, ok := parsed.(*ecdsa.PrivateKey)
	if !ok || !key.PublicKey.Equal(cert.PublicKey) {
		return nil, nil, errors.New("the key does not belong to the certificate")
	}
	return key, cert, nil
}

func poolOf(ca *x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca)
	return pool
}
