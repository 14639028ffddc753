package dn

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"testing"
)

// The hashes and the forms are those that OpenSSL 3 prints.
func TestAgreesWithOpenSSL(t *testing.T) {
	for _, c := range []struct{ der, hash, oneLine string }{
		{
			"30818431133011060a0992268993f22c64011916036f726731173015060a0992268993f22c64011916074578616d706c65" +
				"31143012060355040a0c0b54776f20205370616365733120300c06035504030c054a6f73c3a93010060a0992268993f22c" +
				"6401010c026a6f311c301a06092a864886f70d010901160d4a406578616d706c652e6f7267",
			"f784e251", `/DC=org/DC=Example/O=Two  Spaces/CN=Jos\xC3\xA9+UID=jo/emailAddress=J@example.org`,
		},
		{
			"302c310d300b060355040a0c0447726964311b301906035504030c12686f73742f612e6578616d706c652e6f7267",
			"6b651d06", `/O=Grid/CN=host\/a.example.org`,
		},
	} {
		der, _ := hex.DecodeString(c.der)
		name, err := Parse(der)
		if err != nil || name.Hash() != c.hash || Key(name.String()) != Key(c.oneLine) {
			t.Errorf("got %s, %s, %v; want %s, %s", name, name.Hash(), err, c.oneLine, c.hash)
		}
	}
}

func TestKey(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"/O=Grid/CN=Ann", "/o=grid/cn=ANN", true},
		{"/CN=a/emailAddress=a@b", "/CN=a/Email=a@b", true},
		{"/CN=a/emailAddress=a@b", "/CN=a/E=a@b", true},
		{"/UID=a", "/USERID=a", true},
		{"/UID=a", "/0.9.2342.19200300.100.1.1=a", true},
		{"/CN=a+UID=b", "/CN=a/UID=b", true},
		{"/CN=José", `/CN=Jos\xc3\xA9`, true},
		{"/CN=host/a.org", `/CN=host\/a.org`, true},
		{"/CN=a/CN=b", `/CN=a\/CN=b`, false},
		{"/CN=A", `/CN=\\x41`, false},
		{"/CN=a", "/CN=a ", false},
		{"/CN=a", "/OU=a", false},
	} {
		if same := Key(c.a) == Key(c.b); same != c.same {
			t.Errorf("%s and %s: same = %v", c.a, c.b, same)
		}
	}
}

func TestOneValueCannotPassForTwo(t *testing.T) {
	der, _ := asn1.Marshal(pkix.Name{CommonName: "a/CN=b\r\n"}.ToRDNSequence())
	name, err := Parse(der)
	if want := `/CN=a\x2FCN=b\x0D\x0A`; err != nil || name.String() != want {
		t.Errorf("got %s, %v; want %s", name, err, want)
	}
}
