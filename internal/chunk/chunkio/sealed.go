package chunkio

import (
	"context"
	"io"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

// KeyKeeper is a broker that has files' keys. A benefactor's never is.
type KeyKeeper interface {
	// Key returns nil for a file that is not encrypted.
	Key(core.Handle) *seal.Key
}

// WithKey returns a session that encrypts and decrypts, unless key is nil.
func (s Session) WithKey(key *seal.Key) Session {
	s.key = key
	return s
}

// KeepSealed returns a session that reads ciphertext. It authenticates that, if it has the key.
func (s Session) KeepSealed() Session {
	s.keepSealed = true
	return s
}

// sealedReader is a PieceReader's state where its chunk is encrypted.
type sealedReader struct {
	segment, scratch []byte
	// rest has been decrypted, and not yet returned.
	rest []byte
}

func (r *PieceReader) usesKey() bool {
	return r.chunk.Seal != "" && (r.session.key != nil || !r.session.keepSealed)
}

// nextDecrypted is Next for an encrypted chunk, which is read a whole segment at a time.
func (r *PieceReader) nextDecrypted(ctx context.Context, page []byte) (_ []byte, err error) {
	if r.session.key == nil {
		return nil, fault.New(fault.Unavailable, "the file is encrypted, and this data channel does not end on the server; open another")
	}
	if r.sealed.segment == nil {
		r.sealed.segment = make([]byte, seal.Segment, seal.Segment+seal.Overhead)
	}
	if len(r.sealed.rest) == 0 {
		if r.sealed.rest, err = r.nextVerified(ctx, r.sealed.segment); err != nil {
			return nil, err
		}
	}
	n := copy(page, r.sealed.rest)
	r.sealed.rest = r.sealed.rest[n:]
	return page[:n], nil
}

// open authenticates a segment, and decrypts it in place unless it is to stay sealed.
func (r *PieceReader) open(segment []byte, start core.Bytes) (err error) {
	if r.session.keepSealed {
		r.sealed.scratch, err = r.session.key.Open(r.sealed.scratch[:0], segment, r.chunk, start)
	} else {
		_, err = r.session.key.Open(segment[:0], segment, r.chunk, start)
	}
	return err
}

// sealing returns the content as it is to be stored: encrypted, if the session has
// a key. A chunk that has a seal already is encrypted to the same bytes as before.
func (s Session) sealing(c *core.Chunk, plain func() io.Reader) func() io.Reader {
	if s.key == nil {
		return plain
	}
	if c.Seal == "" {
		c.Seal = seal.NewSeal()
	}
	described := *c
	return func() io.Reader { return s.key.Encrypt(plain(), described) }
}
