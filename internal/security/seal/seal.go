// Package seal encrypts chunks, and wraps the keys that do it. It knows nothing
// of where either is kept.
//
// A chunk is cut into segments, each encrypted with AES-256-GCM under its file's
// key. The nonce is the chunk's 11 random bytes and the segment's number; the
// chunk's offset in the file, in 8 bytes, is authenticated too. Nonce and tags
// make up the chunk's core.Seal, which stays in the metadata. So a chunk keeps
// its length, and a benefactor can swap in nothing, not even an older chunk.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	// Segment is the least that can be read. It is part of the format.
	Segment = 256 * core.KiB
	// MaxFileSize keeps a file's seals within a line of the journal.
	MaxFileSize = core.TiB
	// Overhead is the room that Open needs behind a segment.
	Overhead = 16
	// NonceSize is the start of a seal, which is all that Encrypt needs.
	NonceSize = 11
	// wrapFormat is the first byte of a wrapped key.
	wrapFormat = 1
)

// Key is a file's key, or the master key.
type Key [32]byte

// NewKey returns a random key.
func NewKey() (k *Key) {
	k = new(Key)
	_, _ = rand.Read(k[:]) // documented never to fail
	return k
}

// ID names a key without giving it away.
func (k *Key) ID() string {
	sum := sha256.Sum256(append([]byte("gleaner key id"), k[:]...))
	return hex.EncodeToString(sum[:8])
}

func (k *Key) aead() cipher.AEAD {
	block, _ := aes.NewCipher(k[:]) // the length is right
	aead, _ := cipher.NewGCM(block)
	return aead
}

// Wrap encrypts a file's key: a format byte, a nonce of 12, and AES-256-GCM of the key.
func (k *Key) Wrap(file *Key) core.WrappedKey {
	nonce := NewKey()[:12]
	return core.WrappedKey(k.aead().Seal(append([]byte{wrapFormat}, nonce...), nonce, file[:], nil))
}

// Unwrap undoes Wrap.
func (k *Key) Unwrap(wrapped core.WrappedKey) (*Key, error) {
	if len(wrapped) == 1+12+len(Key{})+Overhead && wrapped[0] == wrapFormat {
		if plain, err := k.aead().Open(nil, []byte(wrapped[1:13]), []byte(wrapped[13:]), nil); err == nil {
			return (*Key)(plain), nil
		}
	}
	return nil, fault.New(fault.Unavailable, "the file is encrypted under another master key; the operator must give the server that one")
}

func parameters(c core.Chunk, segment int) (nonce, data []byte) {
	return append([]byte(c.Seal[:NonceSize]), byte(segment)), binary.BigEndian.AppendUint64(nil, uint64(c.Offset))
}

// Open authenticates the segment that begins at start in a chunk, and decrypts it into dst, which may be sealed[:0].
func (k *Key) Open(dst, sealed []byte, c core.Chunk, start core.Bytes) ([]byte, error) {
	segment := int(start / Segment)
	if tag := NonceSize + segment*Overhead; tag+Overhead <= len(c.Seal) {
		nonce, data := parameters(c, segment)
		if plain, err := k.aead().Open(dst, nonce, append(sealed, c.Seal[tag:tag+Overhead]...), data); err == nil {
			return plain, nil
		}
	}
	return nil, fault.New(fault.Corrupt, "a replica has been altered")
}

// NewSeal returns the start of a seal, for a chunk that has never been encrypted.
func NewSeal() core.Seal { return core.Seal(NewKey()[:NonceSize]) }

// FromBytes returns nil for anything but a key.
func FromBytes(b []byte) *Key {
	if len(b) != len(Key{}) {
		return nil
	}
	return (*Key)(b)
}

// Reader gives a chunk's ciphertext.
type Reader struct {
	aead         cipher.AEAD
	chunk        core.Chunk
	plain        io.Reader
	buffer, rest []byte
	tags         []byte
}

// Encrypt takes the nonce from c's seal. If that was used for other bytes, the
// result must be shown to nobody.
func (k *Key) Encrypt(plain io.Reader, c core.Chunk) *Reader {
	return &Reader{aead: k.aead(), chunk: c, plain: plain, buffer: make([]byte, Segment+Overhead)}
}

func (r *Reader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 {
		n, err := io.ReadFull(r.plain, r.buffer[:Segment])
		if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, err
		}
		nonce, data := parameters(r.chunk, len(r.tags)/Overhead)
		sealed := r.aead.Seal(r.buffer[:0], nonce, r.buffer[:n], data)
		r.rest, r.tags = sealed[:n], append(r.tags, sealed[n:]...)
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

// Seal is complete once all has been read.
func (r *Reader) Seal() core.Seal { return r.chunk.Seal[:NonceSize] + core.Seal(r.tags) }
