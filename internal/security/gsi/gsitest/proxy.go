package gsitest

import (
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"time"
)

// ProxyOptions says how a proxy differs from a plain RFC 3820 one.
type ProxyOptions struct {
	Limited     bool
	Independent bool
	VOMS        bool // has an extension with VOMS's identifier and no attributes
	Expired     bool // an hour ago
	Forged      bool // signed by a key that is not the issuer's
	Legacy      bool // CN=proxy, with no proxyCertInfo
	PathLength  *int // how many proxies may be below it
	ECDSA       bool // quick to make, but not for a Globus server
	Edit        Edit
}

// ProxyFile writes a new proxy and returns its path.
func (h *Holder) ProxyFile(o ProxyOptions) (string, error) {
	proxy, err := h.Proxy(o)
	if err != nil {
		return "", err
	}
	return proxy.Save()
}

// Save writes the holder as a proxy file in the PKI's folder and returns its path.
func (h *Holder) Save() (string, error) {
	data, err := h.PEM()
	if err != nil {
		return "", err
	}
	path := filepath.Join(h.pki.Dir, "proxies", fmt.Sprintf("%x.pem", h.Cert.SerialNumber))
	return path, os.WriteFile(path, data, 0o600)
}

// Proxy signs a proxy of the holder.
func (h *Holder) Proxy(o ProxyOptions) (*Holder, error) {
	newKey := h.pki.proxyKey
	if o.ECDSA {
		newKey = newECDSAKey
	}
	key, err := newKey()
	if err != nil {
		return nil, err
	}
	proxy, err := h.Delegate(key.Public(), o)
	if err != nil {
		return nil, err
	}
	proxy.Key = key
	return proxy, nil
}

// Delegate signs a proxy for someone else's key. The result has no Key.
func (h *Holder) Delegate(public crypto.PublicKey, o ProxyOptions) (*Holder, error) {
	proxy := &Holder{Subject: fmt.Sprintf("%s/CN=%d", h.Subject, mathrand.Int32()), pki: h.pki}
	if o.Legacy {
		proxy.Subject = h.Subject + "/CN=proxy"
	}
	extensions, err := o.extensions()
	if err != nil {
		return nil, err
	}
	signer := *h
	if o.Forged {
		if signer.Key, err = h.otherKey(); err != nil {
			return nil, err
		}
		signer.Cert = &x509.Certificate{RawSubject: h.Cert.RawSubject}
	}
	return proxy, proxy.certify(&signer, public, []Edit{func(c *x509.Certificate) {
		c.BasicConstraintsValid, c.ExtraExtensions = false, extensions
		c.NotAfter = time.Now().Add(12 * time.Hour)
		if o.Expired {
			c.NotAfter = time.Now().Add(-time.Hour)
		}
		if o.Edit != nil {
			o.Edit(c)
		}
	}})
}

// otherKey returns a key of the holder's type that is not the holder's. With
// another type, OpenSSL clients would not even send the issuer's certificate.
func (h *Holder) otherKey() (crypto.Signer, error) {
	if _, ok := h.Key.(*rsa.PrivateKey); !ok {
		return newECDSAKey()
	}
	key, err := h.pki.proxyKey()
	if key == h.Key {
		return h.pki.userKey()
	}
	return key, err
}

func (o ProxyOptions) extensions() ([]pkix.Extension, error) {
	if o.Legacy {
		return nil, nil
	}
	var info struct {
		PathLength int `asn1:"optional,default:-1"`
		Policy     struct{ Language asn1.ObjectIdentifier }
	}
	info.PathLength = -1
	if o.PathLength != nil {
		info.PathLength = *o.PathLength
	}
	switch {
	case o.Limited:
		info.Policy.Language = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 3536, 1, 1, 1, 9}
	case o.Independent:
		info.Policy.Language = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 2}
	default:
		info.Policy.Language = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 1}
	}
	value, err := asn1.Marshal(info)
	extensions := []pkix.Extension{{Id: asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 14}, Critical: true, Value: value}}
	if o.VOMS {
		extensions = append(extensions, pkix.Extension{
			Id: asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 5}, Value: []byte{0x30, 2, 0x30, 0},
		})
	}
	return extensions, err
}
