package identity

import (
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	tokenPrefix  = "gleaner"
	tokenVersion = 1
	maxToken     = 8192 // characters; one with a dozen addresses has about 600
)

// TokenKind says what a token's bearer may do.
type TokenKind byte

// The kinds. Their values are part of the token format.
const (
	Join     TokenKind = 1 // become a benefactor
	Operator TokenKind = 2 // run the cluster
)

func (k TokenKind) String() string {
	switch k {
	case Join:
		return "join"
	case Operator:
		return "operator"
	}
	return "unknown"
}

// Token gives its bearer the server's addresses, its fingerprint, and a secret to present.
type Token struct {
	Kind        TokenKind
	Addrs       []string // host:port, in the order to try
	Fingerprint Fingerprint
	Secret      string
}

// String leaves out the secret; see Encode.
func (t Token) String() string { return fmt.Sprintf("%s token for %q", t.Kind, t.Addrs) }

func tokenEncoding() *base32.Encoding { return base32.StdEncoding.WithPadding(base32.NoPadding) }

// Encode returns the token as one word that no shell alters: "gleaner1_", then
// in base 32 the kind, the fingerprint, the secret and each address after its
// length, and a CRC-32 of all those.
func (t Token) Encode() string {
	b := append([]byte{byte(t.Kind)}, t.Fingerprint[:]...)
	for _, field := range append([]string{t.Secret}, t.Addrs...) {
		b = append(binary.AppendUvarint(b, uint64(len(field))), field...)
	}
	b = binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
	return fmt.Sprintf("%s%d_%s", tokenPrefix, tokenVersion, strings.ToLower(tokenEncoding().EncodeToString(b)))
}

// ParseToken reads what Encode wrote, even if it was wrapped over lines or put
// in quotes. Its errors never hold any of the text.
func ParseToken(text string) (Token, error) {
	if len(text) > maxToken {
		return Token{}, fault.New(fault.Invalid, "that is not a token: it is longer than %d characters", maxToken)
	}
	text = strings.Trim(strings.Join(strings.Fields(strings.ToLower(text)), ""), "\"'`‘’“”\ufeff")
	rest, ok := strings.CutPrefix(text, tokenPrefix)
	number, body, _ := strings.Cut(rest, "_")
	version, err := strconv.ParseUint(number, 10, 8)
	switch {
	case !ok || err != nil || version == 0:
		return Token{}, fault.New(fault.Invalid, "that is not a token, which begins with %s%d_; `gleaner token` prints one",
			tokenPrefix, tokenVersion)
	case version > tokenVersion:
		return Token{}, fault.New(fault.Invalid, "the token is from a newer Gleaner; upgrade this one")
	}
	b, err := tokenEncoding().DecodeString(strings.ToUpper(body))
	end := len(b) - crc32.Size
	if err != nil || end < 0 || crc32.ChecksumIEEE(b[:end]) != binary.BigEndian.Uint32(b[end:]) {
		return Token{}, fault.New(fault.Invalid, "the token is cut short or mistyped; copy all of it again")
	}
	t, ok := decodeToken(b[:end])
	if !ok {
		return Token{}, fault.New(fault.Invalid, "the token is of a kind that this Gleaner does not know; upgrade it, or get a new token")
	}
	return t, nil
}

func decodeToken(b []byte) (Token, bool) {
	const header = 1 + len(Fingerprint{})
	if len(b) <= header {
		return Token{}, false
	}
	t := Token{Kind: TokenKind(b[0]), Fingerprint: Fingerprint(b[1:header])}
	for rest, first := b[header:], true; len(rest) > 0; first = false {
		length, n := binary.Uvarint(rest)
		if n <= 0 || length > uint64(len(rest)-n) {
			return Token{}, false
		}
		field := string(rest[n:][:length])
		rest = rest[n:][length:]
		if first {
			t.Secret = field
		} else {
			t.Addrs = append(t.Addrs, field)
		}
	}
	return t, t.Kind == Join || t.Kind == Operator
}
