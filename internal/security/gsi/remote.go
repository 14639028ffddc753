package gsi

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"io"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// maxTranscript bounds a TLS 1.2 handshake, which holds both peers' chains.
const maxTranscript = 1 << 20

// SignHandshake signs for a handshake made elsewhere with RemoteCredential.
// The message is not yet hashed, and must have the shape of what TLS 1.2 or 1.3
// signs. So the asker can act as the user while its requests are answered, but
// cannot get a proxy of its own that would outlast them.
func (c *Credential) SignHandshake(message []byte, opts crypto.SignerOpts) ([]byte, error) {
	if !c.signsWith(opts) {
		return nil, fault.New(fault.Permission, "a handshake is signed only with SHA-256, SHA-384 or SHA-512")
	}
	if !isTLS13Input(message) && !isClientTranscript(message) && !isServerKeyExchange(message) {
		return nil, fault.New(fault.Permission, "the delegated key signs only TLS handshakes")
	}
	return crypto.SignMessage(c.Key, rand.Reader, message, opts)
}

// signsWith reports whether the key may sign with these options. It refuses the
// zero hash, with which a message would be signed as a digest.
func (c *Credential) signsWith(opts crypto.SignerOpts) bool {
	if opts == nil {
		return false
	}
	if _, ok := c.Key.Public().(ed25519.PublicKey); ok {
		return opts.HashFunc() == 0
	}
	return slices.Contains([]crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA512}, opts.HashFunc())
}

// isTLS13Input reports whether message is what TLS 1.3 signs (RFC 8446, section 4.4.3).
func isTLS13Input(message []byte) bool {
	for _, role := range []string{"client", "server"} {
		prefix := append(bytes.Repeat([]byte{' '}, 64), "TLS 1.3, "+role+" CertificateVerify\x00"...)
		if hash, ok := bytes.CutPrefix(message, prefix); ok {
			return len(hash) == 32 || len(hash) == 48
		}
	}
	return false
}

// isClientTranscript reports whether message is what a TLS 1.2 client signs:
// whole handshake messages, from ClientHello to ClientKeyExchange.
func isClientTranscript(message []byte) bool {
	const clientHello, clientKeyExchange = 1, 16
	if len(message) == 0 || len(message) > maxTranscript || message[0] != clientHello {
		return false
	}
	var kind uint8
	for s := cryptobyte.String(message); !s.Empty(); {
		var body cryptobyte.String
		if !s.ReadUint8(&kind) || !s.ReadUint24LengthPrefixed(&body) {
			return false
		}
	}
	return kind == clientKeyExchange
}

// isServerKeyExchange reports whether message is what a TLS 1.2 server signs:
// two random values, a named curve and a point. The asker chooses nearly all of
// those bytes, so this is the one shape that could be a certificate as well.
func isServerKeyExchange(message []byte) bool {
	const randoms, namedCurve = 64, 3
	pointSizes := map[uint16]int{23: 65, 24: 97, 25: 133, 29: 32}
	var (
		kind  uint8
		curve uint16
		point cryptobyte.String
	)
	s := cryptobyte.String(message)
	return s.Skip(randoms) && s.ReadUint8(&kind) && kind == namedCurve &&
		s.ReadUint16(&curve) && s.ReadUint8LengthPrefixed(&point) && s.Empty() &&
		len(point) > 0 && len(point) == pointSizes[curve] && !couldBeCertificate(message)
}

// couldBeCertificate holds for lax BER too, which OpenSSL reads: however its
// lengths are written, a certificate's body opens with the tag of a SEQUENCE
// and names its signature algorithm, under the arc 1.2.840 or as Ed25519. The
// tag alone would refuse one honest handshake in 128; with the algorithm, it
// is about one in ten million.
func couldBeCertificate(message []byte) bool {
	const sequence, longFormTag = 0x30, 0x3f
	return (message[0] == sequence || message[0] == longFormTag) &&
		(bytes.Contains(message, []byte{0x2a, 0x86, 0x48}) || bytes.Contains(message, []byte{0x2b, 0x65, 0x70}))
}

// RemoteCredential returns a credential whose key is elsewhere. sign must carry
// its arguments to SignHandshake. opts is a crypto.Hash, or for RSA may be an
// *rsa.PSSOptions whose salt is as long as its hash.
func RemoteCredential(chain [][]byte, sign func(message []byte, opts crypto.SignerOpts) ([]byte, error)) (*Credential, error) {
	certs, err := parseChain(chain)
	if err != nil {
		return nil, err
	}
	return &Credential{Chain: chain, Key: remoteKey{certs[0].PublicKey, sign}}, nil
}

// remoteKey is a crypto.MessageSigner, so crypto/tls hands it whole messages.
type remoteKey struct {
	public crypto.PublicKey
	sign   func(message []byte, opts crypto.SignerOpts) ([]byte, error)
}

func (k remoteKey) Public() crypto.PublicKey { return k.public }

func (k remoteKey) SignMessage(_ io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	return k.sign(message, opts)
}

func (remoteKey) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return nil, fault.New(fault.Unsupported, "a remote key signs whole handshake messages, not digests")
}
