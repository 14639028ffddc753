package dn

import (
	"bytes"
	"crypto/sha1"
	"encoding/asn1"
	"encoding/binary"
	"fmt"
	"slices"
	"unicode/utf16"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// Hash returns what `openssl x509 -hash` prints: the stem of an authority's
// files in a certificates folder.
func (n Name) Hash() string {
	sum := sha1.Sum(n.canonical())
	return fmt.Sprintf("%08x", binary.LittleEndian.Uint32(sum[:]))
}

// Equal compares names as OpenSSL does: string types, the case of ASCII
// letters and runs of spaces do not count.
func (n Name) Equal(other Name) bool { return bytes.Equal(n.canonical(), other.canonical()) }

func (n Name) canonical() []byte {
	var out cryptobyte.Builder
	for _, rdn := range n.rdns {
		members := make([][]byte, len(rdn))
		for i, a := range rdn {
			members[i] = a.canonical()
		}
		slices.SortFunc(members, bytes.Compare)
		out.AddASN1(tag.SET, func(b *cryptobyte.Builder) { b.AddBytes(slices.Concat(members...)) })
	}
	return out.BytesOrPanic() // whatever was parsed can be written
}

func (a attribute) canonical() []byte {
	var out cryptobyte.Builder
	out.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1ObjectIdentifier(a.Type)
		if s, ok := text(a.Value); ok {
			b.AddASN1(tag.UTF8String, func(b *cryptobyte.Builder) { b.AddBytes(fold(s)) })
		} else {
			b.AddBytes(a.Value.FullBytes)
		}
	})
	return out.BytesOrPanic()
}

// text returns a string value in UTF-8.
func text(v asn1.RawValue) ([]byte, bool) {
	if v.Class != asn1.ClassUniversal {
		return nil, false
	}
	var units []uint16
	switch v.Tag {
	case asn1.TagUTF8String:
		return v.Bytes, true
	case asn1.TagPrintableString, asn1.TagIA5String, asn1.TagT61String:
		for _, c := range v.Bytes {
			units = append(units, uint16(c))
		}
	case asn1.TagBMPString:
		for b := v.Bytes; len(b) >= 2; b = b[2:] {
			units = append(units, binary.BigEndian.Uint16(b))
		}
	default:
		return nil, false
	}
	return []byte(string(utf16.Decode(units))), true
}

func fold(s []byte) []byte {
	words := bytes.FieldsFunc(s, func(r rune) bool { return r == ' ' || '\t' <= r && r <= '\r' })
	folded := bytes.Join(words, []byte(" "))
	for i, c := range folded {
		if 'A' <= c && c <= 'Z' {
			folded[i] = c | 0x20
		}
	}
	return folded
}
