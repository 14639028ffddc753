package checksum

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"hash/adler32"
	"hash/crc32"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Algorithm is a hash that clients may ask for.
type Algorithm string

// The algorithms.
const (
	Adler32    Algorithm = "ADLER32"
	MD5        Algorithm = "MD5"
	SHA1       Algorithm = "SHA-1"
	SHA256     Algorithm = "SHA-256"
	Castagnoli Algorithm = "CRC32C"
)

// Algorithms lists them all.
func Algorithms() []Algorithm { return []Algorithm{Adler32, MD5, SHA1, SHA256, Castagnoli} }

// ParseAlgorithm takes any letter case, with or without hyphens.
func ParseAlgorithm(name string) (Algorithm, error) {
	bare := func(s string) string { return strings.ReplaceAll(s, "-", "") }
	for _, a := range Algorithms() {
		if strings.EqualFold(bare(string(a)), bare(name)) {
			return a, nil
		}
	}
	return "", fault.New(fault.Unsupported, "the checksums are ADLER32, MD5, SHA-1, SHA-256 and CRC32C")
}

// New returns the algorithm's hash.
func (a Algorithm) New() hash.Hash {
	switch a {
	case Adler32:
		return adler32.New()
	case MD5:
		return md5.New()
	case SHA1:
		return sha1.New()
	case SHA256:
		return sha256.New()
	default:
		return crc32.New(crc32.MakeTable(crc32.Castagnoli))
	}
}

// In returns where d keeps the algorithm's value, or nil for Adler-32, which
// comes from the chunks.
func (a Algorithm) In(d *core.Digests) *[]byte {
	return map[Algorithm]*[]byte{MD5: &d.MD5, SHA1: &d.SHA1, SHA256: &d.SHA256, Castagnoli: &d.CRC32C}[a]
}

// Digest is the value of one algorithm.
type Digest struct {
	Algorithm Algorithm
	Value     []byte
}

// ParseDigest reads hexadecimal. Tools often drop leading zeros of the short sums.
func ParseDigest(a Algorithm, text string) (Digest, error) {
	digits := hex.EncodedLen(a.New().Size())
	if text != "" && a.New().Size() == crc32.Size {
		text = strings.Repeat("0", max(0, digits-len(text))) + text
	}
	value, err := hex.DecodeString(text)
	if err != nil || len(text) != digits {
		return Digest{}, fault.New(fault.Invalid, "a %s checksum is %d hexadecimal digits", a, digits)
	}
	return Digest{a, value}, nil
}
