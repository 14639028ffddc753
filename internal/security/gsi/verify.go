package gsi

import (
	"crypto/x509"
	"slices"
	"time"
)

// maxAuthorities bounds the path from an end entity to its root.
const maxAuthorities = 8

// Verify checks a chain (DER, leaf first) against RFC 3820 and the site's
// authorities, signing policies and revocation lists. Its errors are
// fault.Unauthenticated. That the peer holds the leaf's key is for TLS to prove.
func (s *Site) Verify(chain [][]byte) (Identity, error) {
	now := time.Now()
	id, certs, err := verifyProxies(chain, now)
	if err == nil {
		err = s.trust.verify(certs, now)
	}
	if err != nil {
		return Identity{}, err
	}
	return id, nil
}

// verify checks an end entity, which is followed by whatever else the peer sent.
func (t *trustFolder) verify(certs []*certificate, now time.Time) error {
	if certs[0].IsCA {
		return refuse("%s is an authority's certificate, not a user's or a host's", certs[0].name())
	}
	path, err := t.pathToRoot(certs[0], certs[1:], now)
	if err != nil {
		return err
	}
	for i, issuer := range path[1:] {
		if err := t.checkPolicy(path[i], issuer); err != nil {
			return err
		}
		if err := t.checkRevocation(path[i], issuer, now); err != nil {
			return err
		}
	}
	return nil
}

// pathToRoot ends at a self-issued authority of the folder. The peer may
// supply the authorities between, but never the root.
func (t *trustFolder) pathToRoot(leaf *certificate, sent []*certificate, now time.Time) ([]*certificate, error) {
	sent = slices.DeleteFunc(slices.Clone(sent), (*certificate).selfIssued)
	path := []*certificate{leaf}
	for below := range maxAuthorities {
		c := path[below]
		issuer, err := findIssuer(c, slices.Concat(t.authorities(c.issuer), sent), below, now)
		if err != nil {
			return nil, err
		}
		path = append(path, issuer)
		if issuer.selfIssued() {
			return path, nil
		}
	}
	return nil, refuse("unknown authority: no root within %d steps of %s", maxAuthorities, leaf.name())
}

// findIssuer picks the authority that signed c. Several may have its name, as
// when one is renewed. below counts the authorities already on the path.
func findIssuer(c *certificate, candidates []*certificate, below int, now time.Time) (*certificate, error) {
	var badSignature, unfit error
	for _, issuer := range candidates {
		if !issuer.subject.Equal(c.issuer) {
			continue
		}
		if err := c.checkSignedBy(issuer); err != nil {
			badSignature = err
		} else if unfit = checkAuthority(issuer, below, now); unfit == nil {
			return issuer, nil
		}
	}
	switch {
	case unfit != nil:
		return nil, unfit
	case badSignature != nil:
		return nil, badSignature
	}
	return nil, refuse("unknown authority %s issued %s; to trust it, the site must install it as certificates/%s.0",
		c.issuer, c.name(), c.issuer.Hash())
}

func checkAuthority(c *certificate, below int, now time.Time) error {
	oldRoot := c.Version == 1 && c.selfIssued() // version 1 has no extensions to say so
	if !c.IsCA && !oldRoot || !c.allows(x509.KeyUsageCertSign) {
		return refuse("the chain is forged: %s is not an authority and may not issue certificates", c.name())
	}
	if (c.MaxPathLen > 0 || c.MaxPathLenZero) && below > c.MaxPathLen {
		return refuse("the authority %s has a path length of %d, but %d authorities below it", c.name(), c.MaxPathLen, below)
	}
	return c.checkUsable(now)
}

// PeerCheck returns the check for the peer of a data connection: its chain must
// speak for want, and be trusted by site or by extra. Either may be nil. The
// end entity and the authorities in extra's chain, as DCSC gives it, are
// trusted with no signing policy; its key is not used.
func PeerCheck(site *Site, extra *Credential, want Subject) func(chain [][]byte) error {
	var anchors []*certificate
	var anchorsErr error
	if extra != nil {
		anchors, anchorsErr = parseChain(extra.Chain)
	}
	return func(chain [][]byte) error {
		if anchorsErr != nil {
			return anchorsErr
		}
		now := time.Now()
		id, certs, err := verifyProxies(chain, now)
		if err != nil {
			return err
		}
		err = checkAnchored(certs, anchors, now)
		if err != nil && site != nil {
			err = site.trust.verify(certs, now)
		}
		if err == nil && !id.Subject.Equal(want) {
			return refuse("the peer of the data connection is %s, not %q", id.Subject, want)
		}
		return err
	}
}

// checkAnchored accepts an end entity that is one of anchors or descends from one.
func checkAnchored(certs, anchors []*certificate, now time.Time) error {
	candidates := slices.Concat(anchors, certs[1:])
	c := certs[0]
	for below := range maxAuthorities {
		if slices.ContainsFunc(anchors, func(a *certificate) bool { return a.Equal(c.Certificate) }) {
			return nil
		}
		if c.selfIssued() || len(anchors) == 0 {
			break
		}
		var err error
		if c, err = findIssuer(c, candidates, below, now); err != nil {
			return err
		}
	}
	return refuse("unknown authority: nothing trusted on this data connection vouches for %s", certs[0].name())
}
