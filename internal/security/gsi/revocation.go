package gsi

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/dn"
)

var oidIssuingDistributionPoint = asn1.ObjectIdentifier{2, 5, 29, 28}

type revocationList struct {
	issuer      dn.Name
	from, until time.Time
	revoked     map[string]bool          // by serial number, in hex
	check       func(*certificate) error // of the signature
	signers     sync.Map                 // public keys that passed check, which hashes the whole list
}

func parseRevocationList(data []byte) (*revocationList, error) {
	if blocks := pemBlocks(data); len(blocks) > 0 {
		data = blocks[0].Bytes
	}
	crl, err := x509.ParseDERCRL(data) //nolint:staticcheck // its successor refuses version 1, which authorities still issue
	if err != nil {
		return nil, fmt.Errorf("not a revocation list: %w", err)
	}
	body := &crl.TBSCertList
	for _, e := range body.Extensions {
		if e.Critical && !e.Id.Equal(oidIssuingDistributionPoint) {
			return nil, fmt.Errorf("unknown critical extension %s", e.Id)
		}
	}
	var head struct {
		Version   int `asn1:"optional"`
		Signature pkix.AlgorithmIdentifier
		Issuer    asn1.RawValue
	}
	if _, err := asn1.Unmarshal(body.Raw, &head); err != nil {
		return nil, err
	}
	list := &revocationList{from: body.ThisUpdate, until: body.NextUpdate, revoked: map[string]bool{}}
	if list.issuer, err = dn.Parse(head.Issuer.FullBytes); err != nil {
		return nil, err
	}
	for _, entry := range body.RevokedCertificates {
		list.revoked[entry.SerialNumber.Text(16)] = true
	}
	body.RevokedCertificates = nil // check keeps crl alive, and needs only its bytes
	list.check = func(c *certificate) error { return c.CheckCRLSignature(crl) }
	return list, nil
}

func (l *revocationList) signedBy(issuer *certificate) bool {
	key := string(issuer.RawSubjectPublicKeyInfo)
	if _, ok := l.signers.Load(key); ok {
		return true
	}
	if l.check(issuer) != nil {
		return false
	}
	l.signers.Store(key, true)
	return true
}

// checkRevocation passes if the issuer has no list. If it has any, one of them
// must be genuine and current.
func (t *trustFolder) checkRevocation(c, issuer *certificate, now time.Time) error {
	var problem error
	current := false
	hash := issuer.subject.Hash()
	for n := range maxSameHash {
		file := fmt.Sprintf("%s.r%d", hash, n)
		list, err := t.lists.get(filepath.Join(t.dir, file))
		if errors.Is(err, fs.ErrNotExist) {
			break
		}
		about := fmt.Sprintf("the revocation list of %s (certificates/%s)", issuer.name(), file)
		switch {
		case err != nil:
			return fault.Wrap(fault.Unauthenticated, err, "%s cannot be read; the site must fetch it again", about)
		case !list.issuer.Equal(issuer.subject): // another authority with the same hash
		case !list.signedBy(issuer):
			problem = refuse("%s has a bad signature; the site must fetch it again", about)
		case list.revoked[c.SerialNumber.Text(16)]:
			return refuse("the certificate %s (serial %X) is revoked", c.name(), c.SerialNumber)
		case !list.until.IsZero() && now.After(list.until):
			problem = refuse("%s expired at %s; the site must run fetch-crl", about, list.until.Format(time.RFC3339))
		case now.Add(clockSkew).Before(list.from):
			problem = refuse("%s is not valid until %s; check the clocks", about, list.from.Format(time.RFC3339))
		default:
			current = true
		}
	}
	if current {
		return nil
	}
	return problem
}
