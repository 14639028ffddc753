package gsitest

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/security/gsi/dn"
)

// Authority is a certificate authority.
type Authority struct {
	*Holder
	base, hash string
	revoked    []x509.RevocationListEntry
}

func (p *PKI) newAuthority(parent *Holder, subject string, edits ...Edit) (*Authority, error) {
	holder, err := p.issue(parent, subject, newECDSAKey, append([]Edit{func(c *x509.Certificate) {
		c.IsCA, c.KeyUsage = true, x509.KeyUsageCertSign|x509.KeyUsageCRLSign
	}}, edits...))
	if err != nil {
		return nil, err
	}
	name, err := dn.Parse(holder.Cert.RawSubject)
	if err != nil {
		return nil, err
	}
	base, _, _ := strings.Cut(subject, "/CN=")
	return &Authority{Holder: holder, base: base, hash: name.Hash()}, nil
}

// Intermediate returns an authority below this one, not yet installed.
func (a *Authority) Intermediate(name string, edits ...Edit) (*Authority, error) {
	return a.pki.newAuthority(a.Holder, a.base+"/CN="+name, edits...)
}

// User issues a certificate whose subject is the authority's with another CN.
func (a *Authority) User(name string, edits ...Edit) (*Holder, error) {
	return a.pki.issue(a.Holder, a.base+"/CN="+name, a.pki.userKey, edits)
}

// File returns the path of the authority's file in certificates/ that has the
// suffix "0", "r0" or "signing_policy".
func (a *Authority) File(suffix string) string {
	return filepath.Join(a.pki.CertDir, a.hash+"."+suffix)
}

// Install writes the authority's certificate and signing policy.
func (a *Authority) Install() error {
	policy := fmt.Sprintf("access_id_CA X509 '%s'\npos_rights globus CA:sign\ncond_subjects globus '\"%s/*\"'\n", a.Subject, a.base)
	return errors.Join(
		os.WriteFile(a.File("0"), certPEM(a.Cert.Raw), 0o644),
		os.WriteFile(a.File("signing_policy"), []byte(policy), 0o644))
}

// Revoke adds a certificate to the authority's revocation list, and writes it.
func (a *Authority) Revoke(h *Holder) error {
	a.revoked = append(a.revoked, x509.RevocationListEntry{SerialNumber: h.Cert.SerialNumber, RevocationTime: time.Now().Add(-time.Hour)})
	return a.WriteCRL(time.Now().Add(lifetime))
}

// WriteCRL writes the authority's revocation list, good until the given time.
func (a *Authority) WriteCRL(until time.Time) error {
	der, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number:     big.NewInt(int64(len(a.revoked) + 1)),
		ThisUpdate: until.Add(-2 * lifetime), NextUpdate: until,
		RevokedCertificateEntries: a.revoked,
	}, a.Cert, a.Key)
	if err != nil {
		return err
	}
	return os.WriteFile(a.File("r0"), pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der}), 0o644)
}
