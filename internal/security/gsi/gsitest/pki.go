// Package gsitest makes a synthetic grid PKI for tests, in the files that
// Globus, gfal2 and ARC read. It must not know how package gsi judges them.
package gsitest

import (
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

// Base starts the subject of everything that a PKI's own authority issues.
const Base = "/O=Grid/OU=Synthetic"

// PKI is a grid-security folder and the authority that it trusts.
type PKI struct {
	Dir     string // hostcert.pem, hostkey.pem, certificates/ and grid-mapfile
	CertDir string // for X509_CERT_DIR
	CA      *Authority

	// These are RSA: Globus cannot delegate from a proxy that ECDSA signed, and
	// its server makes an RSA key of as many bits as the proxy's. They are slow
	// to make, so all users share one and all proxies another.
	userKey, proxyKey func() (crypto.Signer, error)
}

// New lays out dir. The host certificate is for localhost, 127.0.0.1, ::1 and
// hosts, which are names or addresses. Nobody is mapped yet.
func New(dir string, hosts ...string) (*PKI, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	p := &PKI{Dir: dir, CertDir: filepath.Join(dir, "certificates")}
	p.userKey, p.proxyKey = sync.OnceValues(newRSAKey), sync.OnceValues(newRSAKey)
	if err := errors.Join(os.MkdirAll(p.CertDir, 0o755), os.MkdirAll(filepath.Join(dir, "proxies"), 0o700)); err != nil {
		return nil, err
	}
	if p.CA, err = p.newAuthority(nil, Base+"/CN=Authority"); err != nil {
		return nil, err
	}
	return p, errors.Join(p.CA.Install(), p.RenewHost(hosts...), os.WriteFile(p.GridMap(), nil, 0o644))
}

// HostCert returns the path of the host certificate.
func (p *PKI) HostCert() string { return filepath.Join(p.Dir, "hostcert.pem") }

// HostKey returns the path of the host key.
func (p *PKI) HostKey() string { return filepath.Join(p.Dir, "hostkey.pem") }

// GridMap returns the path of the grid-mapfile.
func (p *PKI) GridMap() string { return filepath.Join(p.Dir, "grid-mapfile") }

// RenewHost writes a new host certificate and key.
func (p *PKI) RenewHost(hosts ...string) error {
	host, err := p.CA.Issue(Base+"/CN=localhost", func(c *x509.Certificate) {
		for _, name := range append([]string{"localhost", "127.0.0.1", "::1"}, hosts...) {
			if ip := net.ParseIP(name); ip != nil {
				c.IPAddresses = append(c.IPAddresses, ip)
			} else {
				c.DNSNames = append(c.DNSNames, name)
			}
		}
	})
	if err != nil {
		return err
	}
	key, err := keyPEM(host.Key)
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(p.HostCert(), certPEM(host.Cert.Raw), 0o644), os.WriteFile(p.HostKey(), key, 0o600))
}

// User issues a certificate for Base/CN=name. It maps nobody.
func (p *PKI) User(name string) (*Holder, error) { return p.CA.User(name) }

// Map adds a line to the grid-mapfile.
func (p *PKI) Map(subject string, names ...string) error {
	file, err := os.OpenFile(p.GridMap(), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o644)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "\"%s\" %s\n", strings.ReplaceAll(subject, `"`, `\"`), strings.Join(names, ","))
	return errors.Join(err, file.Close())
}

// Revoke adds a user of the PKI's own authority to its revocation list.
func (p *PKI) Revoke(user *Holder) error { return p.CA.Revoke(user) }

// ForeignCA returns an authority that the folder does not trust until Install.
func (p *PKI) ForeignCA() (*Authority, error) {
	return p.newAuthority(nil, "/O=Elsewhere/OU=Synthetic/CN=Authority")
}

// Env returns what a grid client needs in its environment to use a proxy file.
func (p *PKI) Env(proxyPath string) []string {
	return []string{"X509_CERT_DIR=" + p.CertDir, "X509_USER_PROXY=" + proxyPath}
}

// ServerEnv returns what globus-gridftp-server needs to use the folder.
func (p *PKI) ServerEnv() []string {
	return []string{
		"X509_CERT_DIR=" + p.CertDir, "GRIDMAP=" + p.GridMap(),
		"X509_USER_CERT=" + p.HostCert(), "X509_USER_KEY=" + p.HostKey(),
	}
}
