// Package dn writes, compares and hashes X.509 distinguished names as OpenSSL
// and Globus do. It knows nothing of certificates or of trust.
package dn

import (
	"encoding/asn1"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

type attribute struct {
	Type  asn1.ObjectIdentifier
	Value asn1.RawValue
}

// rdnSET is one step of a name. The suffix makes encoding/asn1 read a SET.
type rdnSET []attribute

// Name is a parsed distinguished name.
type Name struct{ rdns []rdnSET }

var shortNames = map[string]string{
	"2.5.4.3": "CN", "2.5.4.4": "SN", "2.5.4.5": "serialNumber", "2.5.4.6": "C",
	"2.5.4.7": "L", "2.5.4.8": "ST", "2.5.4.9": "street", "2.5.4.10": "O", "2.5.4.11": "OU",
	"2.5.4.12": "title", "2.5.4.13": "description", "2.5.4.15": "businessCategory",
	"2.5.4.17": "postalCode", "2.5.4.41": "name", "2.5.4.42": "GN", "2.5.4.43": "initials",
	"2.5.4.44": "generationQualifier", "2.5.4.45": "x500UniqueIdentifier", "2.5.4.46": "dnQualifier",
	"2.5.4.65": "pseudonym", "2.5.4.72": "role", "2.5.4.97": "organizationIdentifier",
	"0.9.2342.19200300.100.1.1": "UID", "0.9.2342.19200300.100.1.25": "DC",
	"1.2.840.113549.1.9.1": "emailAddress", "1.2.840.113549.1.9.2": "unstructuredName",
}

// otherSpellings are what earlier versions of OpenSSL, and Java, call some attributes.
var otherSpellings = map[string]string{"e": "emailaddress", "email": "emailaddress", "userid": "uid"}

// Parse reads the DER form of a name.
func Parse(der []byte) (Name, error) {
	var n Name
	rest, err := asn1.Unmarshal(der, &n.rdns)
	if err != nil {
		return Name{}, err
	}
	if len(rest) > 0 {
		return Name{}, errors.New("bytes follow the name")
	}
	for _, rdn := range n.rdns {
		if len(rdn) == 0 {
			return Name{}, errors.New("the name has an empty part")
		}
	}
	return n, nil
}

// String returns the one-line form, /O=Grid/CN=Name, in printable ASCII.
func (n Name) String() string {
	var b strings.Builder
	for _, rdn := range n.rdns {
		separator := "/"
		for _, a := range rdn {
			label := a.Type.String()
			if short, ok := shortNames[label]; ok {
				label = short
			}
			b.WriteString(separator + label + "=" + escape(string(a.Value.Bytes)))
			separator = "+"
		}
	}
	return b.String()
}

// CutCommonName takes the last part off a name, if that is a lone CN.
func (n Name) CutCommonName() (rest Name, commonName string, ok bool) {
	last := len(n.rdns) - 1
	if last < 0 || len(n.rdns[last]) != 1 || shortNames[n.rdns[last][0].Type.String()] != "CN" {
		return n, "", false
	}
	return Name{n.rdns[:last]}, string(n.rdns[last][0].Value.Bytes), true
}

// escape also hides whatever would read as the start of another attribute, so
// that the one CN "a/CN=b" cannot pass for two.
func escape(value string) string {
	var b strings.Builder
	for i := range len(value) {
		if c := value[i]; c < ' ' || c > '~' || c == '\\' || labelAt(value[i:]) != "" {
			fmt.Fprintf(&b, `\x%02X`, c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// labelAt returns "CN" if s starts with "/CN=" or "+CN=", and so on.
func labelAt(s string) string {
	if s[0] != '/' && s[0] != '+' {
		return ""
	}
	for i := 1; i < len(s); i++ {
		switch c := s[i]; {
		case c == '=':
			return s[1:i]
		case c != '.' && (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'z'):
			return ""
		}
	}
	return ""
}

// Key returns one string for all the spellings of a one-line name. As in
// Globus, the case of ASCII letters does not count. Wildcards pass through.
func Key(oneLine string) string {
	var key, value strings.Builder
	for s := oneLine; s != ""; {
		label := labelAt(s)
		if label == "" {
			c, width := unescape(s)
			value.WriteByte(c)
			s = s[width:]
			continue
		}
		s = s[len(label)+2:]
		if short, ok := shortNames[label]; ok {
			label = short
		}
		if usual, ok := otherSpellings[strings.ToLower(label)]; ok {
			label = usual
		}
		key.WriteString(escape(value.String()) + "/" + label + "=")
		value.Reset()
	}
	return strings.ToLower(key.String() + escape(value.String()))
}

func unescape(s string) (c byte, width int) {
	if s[0] != '\\' || len(s) < 2 {
		return s[0], 1
	}
	if strings.IndexByte(`/+\`, s[1]) >= 0 {
		return s[1], 2
	}
	if len(s) >= 4 && s[1] == 'x' {
		if b, err := hex.DecodeString(s[2:4]); err == nil {
			return b[0], 4
		}
	}
	return s[0], 1
}
