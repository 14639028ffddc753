package gsi

import (
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

var (
	oidProxyCertInfo = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 14}
	oidDraftProxy    = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 3536, 1, 222}
	oidInheritAll    = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 21, 1}
	oidLimited       = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 3536, 1, 1, 1, 9}
	oidSubjectAlt    = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidIssuerAlt     = asn1.ObjectIdentifier{2, 5, 29, 18}

	errProxyPathLength = errors.New("too many proxies")
)

// Identity is who a verified chain speaks for.
type Identity struct {
	Subject  Subject   // of the end entity, with proxies stripped
	Limited  bool      // the chain has a limited proxy
	NotAfter time.Time // when the first of the proxies and the end entity expires
}

// proxyCertInfo is the extension of RFC 3820, section 3.8.
type proxyCertInfo struct {
	PathLength int64 `asn1:"optional,default:-1"`
	Policy     struct {
		Language asn1.ObjectIdentifier
		Text     []byte `asn1:"optional"`
	}
}

// endEntity returns the position of the first certificate that is no proxy.
func endEntity(certs []*certificate) (int, error) {
	at := slices.IndexFunc(certs, func(c *certificate) bool {
		_, proxy := c.extension(oidProxyCertInfo)
		return !proxy
	})
	if at < 0 {
		return 0, refuse("the chain has only proxies: the user's own certificate must follow them")
	}
	c := certs[at]
	_, draft := c.extension(oidDraftProxy)
	parent, last, ok := c.subject.CutCommonName()
	if draft || ok && (last == "proxy" || last == "limited proxy") && parent.Equal(c.issuer) {
		return 0, refuse("%s is a legacy proxy; make an RFC 3820 one with grid-proxy-init -rfc", c.name())
	}
	return at, nil
}

// verifyProxies checks a chain as far as its end entity, and returns the chain
// from there on. Whether to trust the end entity is the caller's question.
func verifyProxies(chain [][]byte, now time.Time) (Identity, []*certificate, error) {
	certs, err := parseChain(chain)
	if err != nil {
		return Identity{}, nil, err
	}
	at, err := endEntity(certs)
	if err != nil {
		return Identity{}, nil, err
	}
	if err := certs[at].checkUsable(now); err != nil {
		return Identity{}, nil, err
	}
	id := Identity{Subject: certs[at].name(), NotAfter: certs[at].NotAfter}
	if id.Subject == "" {
		return Identity{}, nil, refuse("the user's certificate has no subject")
	}
	for i := at - 1; i >= 0; i-- {
		proxy := certs[i]
		if err := checkProxyLink(proxy, certs[i+1]); err != nil {
			return Identity{}, nil, err
		}
		if err := proxy.checkUsable(now); err != nil {
			return Identity{}, nil, err
		}
		limited, err := checkProxyPolicy(proxy, i)
		if err != nil {
			return Identity{}, nil, err
		}
		if id.Limited && !limited {
			return Identity{}, nil, refuse("the full proxy %s was signed by a limited proxy", proxy.name())
		}
		id.Limited = limited
		if proxy.NotAfter.Before(id.NotAfter) {
			id.NotAfter = proxy.NotAfter
		}
	}
	return id, certs[at:], nil
}

func checkProxyLink(proxy, issuer *certificate) error {
	if err := proxy.checkSignedBy(issuer); err != nil {
		return err
	}
	parent, _, ok := proxy.subject.CutCommonName()
	_, subjectAlt := proxy.extension(oidSubjectAlt)
	_, issuerAlt := proxy.extension(oidIssuerAlt)
	switch {
	case !ok || !parent.Equal(issuer.subject) || !proxy.issuer.Equal(issuer.subject):
		return refuse("the proxy %s is forged: its subject must be that of its issuer, %s, and one more CN", proxy.name(), issuer.name())
	case proxy.IsCA || subjectAlt || issuerAlt:
		return refuse("the proxy %s claims to be an authority or to have other names, which no proxy may", proxy.name())
	case !issuer.allows(x509.KeyUsageDigitalSignature):
		return refuse("the key usage of %s does not let it sign proxies", issuer.name())
	}
	return nil
}

// checkProxyPolicy checks a proxy that has the given number of proxies below it.
func checkProxyPolicy(proxy *certificate, below int) (limited bool, err error) {
	value, _ := proxy.extension(oidProxyCertInfo)
	var info proxyCertInfo
	if rest, err := asn1.Unmarshal(value, &info); err != nil || len(rest) > 0 || info.PathLength < -1 {
		return false, refuse("the proxy %s has a malformed proxyCertInfo", proxy.name())
	}
	if info.PathLength >= 0 && int64(below) > info.PathLength {
		return false, fault.Wrap(fault.Unauthenticated, errProxyPathLength,
			"the proxy %s has a path length of %d, but %d proxies below it", proxy.name(), info.PathLength, below)
	}
	limited = info.Policy.Language.Equal(oidLimited)
	if !limited && !info.Policy.Language.Equal(oidInheritAll) {
		return false, refuse("the proxy %s is independent or restricted (policy %s), so it does not speak for its issuer; make an ordinary one",
			proxy.name(), info.Policy.Language)
	}
	return limited, nil
}
