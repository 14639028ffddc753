package gsi

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// delegation gets a client to sign a proxy for a key that is made here.
type delegation struct {
	key    *ecdsa.PrivateKey
	answer []byte
}

// request returns a PKCS #10 request. The client chooses the subject.
func (d *delegation) request() (der []byte, err error) {
	if d.key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return nil, err
	}
	return x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{Subject: pkix.Name{CommonName: "proxy"}}, d.key)
}

// collect adds to the answer, and returns its first certificate once that is
// whole. Some clients send their chain after it, which TLS has already given.
func (d *delegation) collect(plain []byte) (der []byte, whole bool) {
	d.answer = append(d.answer, plain...)
	if len(d.answer) > 0 && d.answer[0] != byte(asn1.SEQUENCE) {
		return d.answer, true // more bytes cannot mend it; accept will say so
	}
	s := cryptobyte.String(d.answer)
	var first cryptobyte.String
	whole = s.ReadASN1Element(&first, asn1.SEQUENCE)
	return first, whole
}

// accept checks that der is a proxy for our key, signed by the leaf of the
// verified chain, so that it speaks for the same identity. Clients delegate
// even when their proxy's path length forbids it. Such a user may log in, as
// with Globus, but no peer would take the result, so it is dropped.
func (d *delegation) accept(der []byte, verified [][]byte) (*Credential, error) {
	proxy, err := parseCertificate(der)
	if err != nil {
		return nil, refuse("the delegated certificate is malformed")
	}
	if !d.key.PublicKey.Equal(proxy.PublicKey) {
		return nil, refuse("the delegated certificate is not for the key that was offered")
	}
	if _, ok := proxy.extension(oidProxyCertInfo); !ok {
		return nil, refuse("the delegated certificate is not an RFC 3820 proxy; legacy proxies are refused")
	}
	chain := slices.Concat([][]byte{der}, verified)
	_, _, err = verifyProxies(chain, time.Now())
	if errors.Is(err, errProxyPathLength) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &Credential{Chain: chain, Key: d.key}, nil
}
