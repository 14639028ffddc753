package gsi

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
)

type cert = x509.Certificate

func critical(id asn1.ObjectIdentifier) gsitest.Edit {
	return func(c *cert) {
		c.ExtraExtensions = append(c.ExtraExtensions, pkix.Extension{Id: id, Critical: true, Value: []byte{5, 0}})
	}
}

func startsIn(d time.Duration) gsitest.Edit {
	return func(c *cert) { c.NotBefore = time.Now().Add(d) }
}

func named(s Subject) gsitest.Edit {
	return func(c *cert) { c.RawSubject = must(gsitest.Name(string(s))) }
}

func expired(c *cert) { c.NotAfter = time.Now().Add(-time.Minute) }

func TestVerifyProxies(t *testing.T) {
	g := newGrid(t)
	for name, c := range map[string]struct {
		proxies []options
		why     string
	}{
		"none":                  {nil, ""},
		"three deep":            {[]options{{}, {}, {}}, ""},
		"limited twice":         {[]options{{}, {Limited: true}, {Limited: true}}, ""},
		"VOMS":                  {[]options{{VOMS: true}}, ""},
		"critical VOMS":         {[]options{{Edit: critical(oidVOMSAttributes)}}, ""},
		"fast clock":            {[]options{{Edit: startsIn(4 * time.Minute)}}, ""},
		"path length met":       {[]options{{PathLength: new(1)}, {PathLength: new(0)}}, ""},
		"path length passed":    {[]options{{PathLength: new(1)}, {PathLength: new(5)}, {}}, "path length"},
		"path length zero":      {[]options{{PathLength: new(0)}, {}}, "path length"},
		"negative path length":  {[]options{{PathLength: new(-2)}}, "malformed"},
		"full below limited":    {[]options{{Limited: true}, {}}, "signed by a limited proxy"},
		"expired":               {[]options{{Expired: true}}, "expired"},
		"expired above":         {[]options{{Expired: true}, {}}, "expired"},
		"not yet valid":         {[]options{{Edit: startsIn(6 * time.Minute)}}, "not valid until"},
		"forged":                {[]options{{Forged: true}}, "forged"},
		"forged above":          {[]options{{Forged: true}, {}}, "bad signature"},
		"SHA-1":                 {[]options{{Edit: func(c *cert) { c.SignatureAlgorithm = x509.ECDSAWithSHA1 }}}, "SHA-256"},
		"another's name":        {[]options{{Edit: named(gsitest.Base + "/CN=Bob/CN=1")}}, "one more CN"},
		"two more CNs":          {[]options{{Edit: named(ann + "/CN=1/CN=2")}}, "one more CN"},
		"an OU":                 {[]options{{Edit: named(ann + "/OU=1")}}, "one more CN"},
		"authority":             {[]options{{Edit: func(c *cert) { c.BasicConstraintsValid, c.IsCA = true, true }}}, "no proxy may"},
		"host name":             {[]options{{Edit: func(c *cert) { c.DNSNames = []string{"localhost"} }}}, "no proxy may"},
		"issuer may not sign":   {[]options{{Edit: func(c *cert) { c.KeyUsage = x509.KeyUsageKeyEncipherment }}, {}}, "key usage"},
		"critical extension":    {[]options{{Edit: critical(asn1.ObjectIdentifier{1, 2, 3})}}, "unknown critical"},
		"independent":           {[]options{{Independent: true}}, "independent"},
		"below an independent":  {[]options{{Independent: true}, {}}, "independent"},
		"legacy":                {[]options{{Legacy: true}}, "legacy proxy"},
		"RFC 3820 below legacy": {[]options{{Legacy: true}, {}}, "legacy proxy"},
		"too long":              {make([]options, maxChain), "the limit is"},
	} {
		t.Run(name, func(t *testing.T) {
			leaf := proxy(g.user, c.proxies...)
			id, err := g.site.Verify(leaf.Chain)
			expect(t, err, c.why)
			limited := slices.ContainsFunc(c.proxies, func(o options) bool { return o.Limited })
			if err == nil && (id.Subject != ann || id.Limited != limited || leaf.Cert.NotAfter.Sub(id.NotAfter).Abs() > time.Minute) {
				t.Errorf("got %+v", id)
			}
		})
	}
}

func TestVerifyIncompleteChains(t *testing.T) {
	g := newGrid(t)
	for why, chain := range map[string][][]byte{
		"no certificate":          nil,
		"malformed":               {[]byte("junk")},
		"only proxies":            proxy(g.user, options{}).Chain[:1],
		"authority's certificate": {g.CA.Cert.Raw},
	} {
		_, err := g.site.Verify(chain)
		expect(t, err, why)
	}
}

// Each case first logs in, and then changes the site or the user, so each
// shows as well that the change is seen at once.
func TestVerifyAuthorities(t *testing.T) {
	below := func(g *grid, ca *gsitest.Authority) { g.user = must(ca.Issue(string(ann))) }
	intermediate := func(g *grid, parent *gsitest.Authority, name string, edits ...gsitest.Edit) *gsitest.Authority {
		ca := must(parent.Intermediate(name, edits...))
		do(ca.Install())
		below(g, ca)
		return ca
	}
	foreign := func(g *grid) *gsitest.Authority {
		ca := must(g.ForeignCA())
		g.user = must(ca.Issue("/O=Elsewhere/OU=Synthetic/CN=Ann"))
		return ca
	}
	for name, c := range map[string]struct {
		change func(*grid)
		why    string
	}{
		"foreign":           {func(g *grid) { foreign(g) }, "unknown authority"},
		"foreign installed": {func(g *grid) { do(foreign(g).Install()) }, ""},
		"foreign root sent": {func(g *grid) {
			ca := foreign(g)
			do(ca.Install())
			do(os.Remove(ca.File("0")))
			g.user.Chain = append(g.user.Chain, ca.Cert.Raw)
		}, "unknown authority"},
		"own root sent":     {func(g *grid) { g.user.Chain = append(g.user.Chain, g.CA.Cert.Raw) }, ""},
		"authority removed": {func(g *grid) { do(os.Remove(g.CA.File("0"))) }, "unknown authority"},
		"same name":         {func(g *grid) { below(g, newGrid(t).CA) }, "bad signature"},
		"second of a hash, by link": {func(g *grid) {
			target := filepath.Join(g.CertDir, "authority.pem")
			do(os.Rename(g.CA.File("0"), target))
			do(os.Symlink(target, g.CA.File("1")))
			do(os.Rename(newGrid(t).CA.File("0"), g.CA.File("0")))
		}, ""},
		"issued by a user": {func(g *grid) { g.user = must(g.user.Issue(gsitest.Base + "/CN=Bob")) }, "not an authority"},
		"user expired":     {func(g *grid) { g.user = must(g.CA.Issue(string(ann), expired)) }, "expired"},
		"outside policy":   {func(g *grid) { g.user = must(g.CA.Issue("/O=Other/CN=Ann")) }, "outside the signing policy"},
		"no policy":        {func(g *grid) { do(os.Remove(g.CA.File("signing_policy"))) }, "no signing policy"},
		"broken policy":    {func(g *grid) { write(g.CA.File("signing_policy"), "access_id_CA X509 '/O") }, "cannot be read"},
		"revoked":          {func(g *grid) { do(g.Revoke(g.user)) }, "is revoked"},
		"another revoked":  {func(g *grid) { do(g.Revoke(must(g.CA.Issue(string(ann))))) }, ""},
		"no list":          {func(g *grid) { do(os.Remove(g.CA.File("r0"))) }, ""},
		"list expired":     {func(g *grid) { do(g.CA.WriteCRL(time.Now().Add(-time.Minute))) }, "fetch-crl"},
		"list from future": {func(g *grid) { do(g.CA.WriteCRL(time.Now().AddDate(1, 0, 0))) }, "not valid until"},
		"list cut short":   {func(g *grid) { do(os.Truncate(g.CA.File("r0"), 100)) }, "cannot be read"},
		"list empty":       {func(g *grid) { write(g.CA.File("r0"), "") }, "cannot be read"},
		"list forged": {func(g *grid) {
			other := newGrid(t).CA
			do(other.WriteCRL(time.Now().Add(time.Hour)))
			do(os.Rename(other.File("r0"), g.CA.File("r0")))
		}, "has a bad signature"},
		"another's list broken":  {func(g *grid) { write(must(g.ForeignCA()).File("r0"), "junk") }, ""},
		"intermediate installed": {func(g *grid) { intermediate(g, g.CA, "Sub"); g.user.Chain = g.user.Chain[:1] }, ""},
		"intermediate sent":      {func(g *grid) { do(os.Remove(intermediate(g, g.CA, "Sub").File("0"))) }, ""},
		"intermediate revoked":   {func(g *grid) { do(g.Revoke(intermediate(g, g.CA, "Sub").Holder)) }, "is revoked"},
		"intermediate revokes":   {func(g *grid) { ca := intermediate(g, g.CA, "Sub"); do(ca.Revoke(g.user)) }, "is revoked"},
		"intermediate expired":   {func(g *grid) { intermediate(g, g.CA, "Sub", expired) }, "expired"},
		"intermediate, no root":  {func(g *grid) { intermediate(g, g.CA, "Sub"); do(os.Remove(g.CA.File("0"))) }, "unknown authority"},
		"intermediate path length": {func(g *grid) {
			intermediate(g, intermediate(g, g.CA, "Sub", func(c *cert) { c.MaxPathLenZero = true }), "Lower")
		}, "path length"},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGrid(t)
			do(g.CA.WriteCRL(time.Now().Add(time.Hour)))
			must(g.site.Verify(g.user.Chain))
			c.change(g)
			_, err := g.site.Verify(proxy(g.user, options{}).Chain)
			expect(t, err, c.why)
		})
	}
}

func TestPeerCheck(t *testing.T) {
	g, twin := newGrid(t), newGrid(t)
	mine := proxy(g.user, options{Limited: true}).Chain
	ca := must(g.ForeignCA())
	far, sibling := must(ca.Issue("/O=Far/CN=Cy")), must(ca.Issue("/O=Far/CN=Di"))
	alone := credential(proxy(far, options{}))
	withCA := &Credential{Chain: slices.Concat(alone.Chain, [][]byte{ca.Cert.Raw})}
	for name, c := range map[string]struct {
		site  *Site
		extra *Credential
		want  Subject
		chain [][]byte
		why   string
	}{
		"same user":          {g.site, nil, ann, mine, ""},
		"other spelling":     {g.site, nil, "/o=grid/ou=synthetic/cn=ann", mine, ""},
		"other user":         {g.site, nil, ann + "e", mine, "the peer of the data connection is"},
		"nobody wanted":      {g.site, nil, "", mine, "the peer of the data connection is"},
		"nothing trusted":    {nil, nil, ann, mine, "unknown authority"},
		"site besides DCSC":  {g.site, alone, ann, mine, ""},
		"DCSC user":          {g.site, alone, "/O=Far/CN=Cy", proxy(far, options{}).Chain, ""},
		"DCSC self-signed":   {nil, credential(ca.Holder), Subject(ca.Subject), [][]byte{ca.Cert.Raw}, ""},
		"DCSC authority":     {nil, withCA, "/O=Far/CN=Di", sibling.Chain, ""},
		"DCSC, no authority": {nil, alone, "/O=Far/CN=Di", append(sibling.Chain[:1:1], ca.Cert.Raw), "unknown authority"},
		"DCSC user issues":   {nil, alone, ann, must(far.Issue(string(ann))).Chain, "not an authority"},
		"DCSC forged proxy":  {nil, alone, "/O=Far/CN=Cy", proxy(far, options{Forged: true}).Chain, "forged"},
		"same name only":     {nil, credential(g.user), ann, twin.user.Chain, "unknown authority"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, PeerCheck(c.site, c.extra, c.want)(c.chain), c.why) })
	}
}

// FuzzVerify checks that a chain passes only if every signed part that counts
// was issued here. With resign, the first input becomes a genuinely signed
// proxyCertInfo, which reaches the code behind the signature check.
func FuzzVerify(f *testing.F) {
	g := newGrid(f)
	genuine := map[string]bool{string(g.user.Cert.RawTBSCertificate): true}
	for _, o := range []options{{}, {Limited: true}, {VOMS: true}, {PathLength: new(0)}, {Legacy: true}, {Forged: true}} {
		p := proxy(g.user, o)
		genuine[string(p.Cert.RawTBSCertificate)] = !o.Legacy && !o.Forged
		info, _ := must(parseCertificate(p.Cert.Raw)).extension(oidProxyCertInfo)
		f.Add(p.Chain[0], p.Chain[1], false)
		f.Add(info, p.Chain[1], true)
	}
	f.Fuzz(func(t *testing.T, leaf, issuer []byte, resign bool) {
		if resign {
			info := leaf
			leaf = proxy(g.user, options{Edit: func(c *cert) { c.ExtraExtensions[0].Value = info }}).Cert.Raw
		}
		id, err := g.site.Verify([][]byte{leaf, issuer})
		if err != nil {
			expect(t, err, " ")
			return
		}
		parsed := must(x509.ParseCertificate(leaf))
		if resign && !bytes.Equal(must(x509.ParseCertificate(issuer)).RawTBSCertificate, g.user.Cert.RawTBSCertificate) {
			t.Fatal("accepted another issuer")
		}
		if id.Subject != ann || !resign && !genuine[string(parsed.RawTBSCertificate)] {
			t.Fatalf("accepted %s as %s", parsed.Subject, id.Subject)
		}
	})
}
