package gsi

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/rs/zerolog"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/dn"
)

// maxSameHash bounds N in HASH.N and HASH.rN.
const maxSameHash = 16

// trustFolder is a hashed folder of authorities. Files are found by name, so a
// login costs a few calls of stat however many authorities there are.
type trustFolder struct {
	dir      string
	log      zerolog.Logger
	certs    watched[[]*certificate]
	policies watched[signingPolicy]
	lists    watched[*revocationList]
}

func newTrustFolder(dir string, log zerolog.Logger) *trustFolder {
	return &trustFolder{
		dir: dir, log: log,
		certs:    watched[[]*certificate]{log: log, parse: parseAuthorities},
		policies: watched[signingPolicy]{log: log, parse: parseSigningPolicy},
		lists:    watched[*revocationList]{log: log, parse: parseRevocationList},
	}
}

func parseAuthorities(data []byte) ([]*certificate, error) {
	var certs []*certificate
	for _, block := range pemBlocks(data) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		c, err := parseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		certs = append(certs, c)
	}
	if len(certs) == 0 {
		return nil, errors.New("no PEM certificate in it")
	}
	return certs, nil
}

// authorities returns those filed under the hash of name. As in OpenSSL, the
// first missing number ends the search.
func (t *trustFolder) authorities(name dn.Name) []*certificate {
	var found []*certificate
	stem := filepath.Join(t.dir, name.Hash())
	for n := range maxSameHash {
		certs, err := t.certs.get(fmt.Sprintf("%s.%d", stem, n))
		if errors.Is(err, fs.ErrNotExist) {
			break
		}
		if err != nil {
			t.log.Warn().Err(err).Msg("skipped an authority that cannot be read")
		}
		found = append(found, certs...)
	}
	return found
}

func (t *trustFolder) checkPolicy(c, issuer *certificate) error {
	file := issuer.subject.Hash() + ".signing_policy"
	policy, err := t.policies.get(filepath.Join(t.dir, file))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return refuse("the authority %s has no signing policy; the site must install certificates/%s", issuer.name(), file)
	case err != nil:
		return fault.Wrap(fault.Unauthenticated, err, "the signing policy of %s cannot be read; the site must mend certificates/%s", issuer.name(), file)
	case !policy.allows(issuer.name(), c.name()):
		return refuse("%s is outside the signing policy of %s", c.name(), issuer.name())
	}
	return nil
}
