package gsi

import (
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/dn"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
)

const (
	// maxChain bounds a chain: each hop of a grid job adds one proxy.
	maxChain = 32
	// clockSkew is how far ahead an issuer's clock may run.
	clockSkew = 5 * time.Minute
)

var (
	oidVOMSAttributes = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 5}
	weakSignatures    = []x509.SignatureAlgorithm{x509.MD5WithRSA, x509.SHA1WithRSA, x509.ECDSAWithSHA1}
)

// Subject is a distinguished name in OpenSSL's one-line form, /O=Grid/CN=Name.
type Subject string

// Equal reports whether two subjects are spellings of the same name.
func (s Subject) Equal(other Subject) bool { return s.key() == other.key() }

func (s Subject) key() string { return dn.Key(string(s)) }

type certificate struct {
	*x509.Certificate
	subject, issuer dn.Name
}

func refuse(format string, args ...any) error {
	return fault.New(fault.Unauthenticated, format, args...)
}

func parseCertificate(der []byte) (*certificate, error) {
	parsed, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	subject, subjectErr := dn.Parse(parsed.RawSubject)
	issuer, issuerErr := dn.Parse(parsed.RawIssuer)
	if err := errors.Join(subjectErr, issuerErr); err != nil {
		return nil, err
	}
	return &certificate{parsed, subject, issuer}, nil
}

func parseChain(chain [][]byte) ([]*certificate, error) {
	if len(chain) == 0 {
		return nil, refuse("no certificate was presented")
	}
	if len(chain) > maxChain {
		return nil, refuse("the chain has %d certificates, and the limit is %d", len(chain), maxChain)
	}
	certs := make([]*certificate, len(chain))
	for i, der := range chain {
		var err error
		if certs[i], err = parseCertificate(der); err != nil {
			return nil, fault.Wrap(fault.Unauthenticated, err, "certificate %d of the chain is malformed", i+1)
		}
	}
	return certs, nil
}

// plainText undoes what an editor did to a file. Bytes that are not text
// are left alone: they may be remarks in a legacy code page, or DER.
func plainText(data []byte) []byte {
	if text, err := textfile.Decode(data); err == nil {
		return []byte(text)
	}
	return data
}

func pemBlocks(data []byte) []*pem.Block {
	var blocks []*pem.Block
	for block, rest := pem.Decode(plainText(data)); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	return blocks
}

func (c *certificate) name() Subject { return Subject(c.subject.String()) }

func (c *certificate) selfIssued() bool { return c.subject.Equal(c.issuer) }

func (c *certificate) extension(id asn1.ObjectIdentifier) (value []byte, ok bool) {
	for _, e := range c.Extensions {
		if e.Id.Equal(id) {
			return e.Value, true
		}
	}
	return nil, false
}

// allows reports whether the key may be so used. No stated usage allows all.
func (c *certificate) allows(usage x509.KeyUsage) bool {
	_, stated := c.extension(asn1.ObjectIdentifier{2, 5, 29, 15})
	return !stated || c.KeyUsage&usage != 0
}

func (c *certificate) checkSignedBy(issuer *certificate) error {
	if slices.Contains(weakSignatures, c.SignatureAlgorithm) {
		return refuse("bad signature on %s: %s can be forged; have it issued again with SHA-256", c.name(), c.SignatureAlgorithm)
	}
	if err := issuer.CheckSignature(c.SignatureAlgorithm, c.RawTBSCertificate, c.Signature); err != nil {
		return fault.Wrap(fault.Unauthenticated, err, "bad signature on %s: it is forged or damaged", c.name())
	}
	return nil
}

// checkUsable checks what needs no issuer: dates and critical extensions.
func (c *certificate) checkUsable(now time.Time) error {
	if now.After(c.NotAfter) {
		return refuse("the certificate %s expired at %s; renew it", c.name(), c.NotAfter.Format(time.RFC3339))
	}
	if now.Add(clockSkew).Before(c.NotBefore) {
		return refuse("the certificate %s is not valid until %s; check the clocks", c.name(), c.NotBefore.Format(time.RFC3339))
	}
	for _, id := range c.UnhandledCriticalExtensions {
		if !id.Equal(oidProxyCertInfo) && !id.Equal(oidVOMSAttributes) {
			return refuse("the certificate %s has the unknown critical extension %s", c.name(), id)
		}
	}
	return nil
}
