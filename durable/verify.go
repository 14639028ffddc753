package durable

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"hash"
	"hash/crc32"
	"io"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func newCRC32C() hash.Hash32 { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) }

// verifier checks durable copies. It changes nothing in the back end.
type verifier struct {
	backend backend.Backend
	// meter counts and paces what is read.
	meter   func(context.Context, io.Writer) io.Writer
	recalls Recaller // may be nil
}

// Verify judges one version's durable copy, with no server and no recall. It
// writes nothing. The error is fault.NotFound or fault.Corrupt only if the copy is bad.
func Verify(ctx context.Context, b backend.Backend, want core.Expected, effort core.Effort) (core.Verdict, error) {
	return verifier{backend: b, meter: new(budget).meter}.verify(ctx, want, effort)
}

func (v verifier) verify(ctx context.Context, want core.Expected, effort core.Effort) (core.Verdict, error) {
	proof, err := v.checkStat(ctx, want.At, want.Version.Size, true)
	if err != nil || !effort.Read || (backend.TraitsOf(v.backend).Offline && !effort.Recall) {
		return core.Verdict{Proof: proof}, err
	}
	body, err := v.open(ctx, want.At, 0, want.Version.Size, effort.Recall)
	if fault.Is(err, fault.Pending) && !effort.Recall { // a lifecycle rule has archived it
		return core.Verdict{Proof: proof}, nil
	} else if err != nil {
		return core.Verdict{}, err
	}
	defer body.Close()
	hashes, err := v.readVersion(ctx, body, want, effort.Pace)
	if err != nil {
		return core.Verdict{}, v.discardIfCorrupt(want.At, err)
	}
	return core.Verdict{Proof: core.ByReading, Chunks: hashes}, nil
}

// checkStat compares the object's length and checksum, as the tier gives them, with
// what was stored. The version reaches at least to end, and with exact set no further.
func (v verifier) checkStat(ctx context.Context, at core.DurableCopy, end core.Bytes, exact bool) (core.Proof, error) {
	object, err := v.backend.Stat(ctx, at.Object)
	switch {
	case fault.Is(err, fault.Unsupported):
		return core.NoProof, nil
	case err != nil:
		return core.NoProof, err
	case object.Size < at.Offset+end || (exact && at.Offset == 0 && object.Size != end):
		return core.NoProof, fault.New(fault.Corrupt, "the object has %d bytes", object.Size)
	case object.CRC32C == nil || !at.Sum.Known:
		return core.ByLength, nil
	case *object.CRC32C != at.Sum.CRC32C:
		return core.NoProof, fault.New(fault.Corrupt, "the tier's checksum of the object is not that of what was stored")
	}
	return core.ByChecksum, nil
}

// open reads part of a version. With recall set it asks for what is offline.
func (v verifier) open(ctx context.Context, at core.DurableCopy, offset, length core.Bytes, recall bool) (io.ReadCloser, error) {
	body, err := v.backend.Get(ctx, at.Object, at.Offset+offset, length)
	if fault.Is(err, fault.Pending) && recall && v.recalls != nil {
		err = wantObject(v.recalls, at, false)
	}
	return body, v.discardIfCorrupt(at, err)
}

// wantObject is Recaller.Want, but fault.NotFound if the recall found no such object.
func wantObject(recalls Recaller, at core.DurableCopy, awaited bool) error {
	err := recalls.Want(at.Object, awaited)
	if cause := errors.Unwrap(err); fault.Is(cause, fault.NotFound) {
		return cause
	}
	return err
}

// discardIfCorrupt returns err. If that is fault.Corrupt, it drops any recalled copy of the object.
func (v verifier) discardIfCorrupt(at core.DurableCopy, err error) error {
	if archive, ok := v.backend.(backend.Archive); ok && fault.Is(err, fault.Corrupt) {
		archive.Discard(at.Object)
	}
	return err
}

func (v verifier) readVersion(ctx context.Context, body io.Reader, want core.Expected, pace func(core.Bytes) error) ([]core.ChunkHash, error) {
	hashes, file := make([]core.ChunkHash, 0, len(want.Version.Chunks)), sha256.New()
	for _, piece := range want.Version.Pieces(0, want.Version.Size) {
		chunk := sha256.New()
		if err := v.readPiece(ctx, body, piece, io.MultiWriter(file, chunk)); err != nil {
			return nil, err
		}
		if !piece.IsGap() {
			hashes = append(hashes, core.ChunkHash(chunk.Sum(nil)))
		}
		if pace == nil {
			continue
		}
		if err := pace(piece.Length); err != nil {
			return nil, err
		}
	}
	if len(want.SHA256) > 0 && !want.Version.Sealed() && !bytes.Equal(file.Sum(nil), want.SHA256) {
		return nil, fault.New(fault.Corrupt, "the object does not have the file's SHA-256")
	}
	return hashes, nil
}

// readPiece copies a whole chunk or a gap to w, and checks a chunk's sum.
func (v verifier) readPiece(ctx context.Context, body io.Reader, piece core.Piece, w io.Writer) error {
	var table checksum.Builder
	if _, err := io.CopyN(v.meter(ctx, io.MultiWriter(w, &table)), body, int64(piece.Length)); err != nil {
		return err
	}
	if !piece.IsGap() && !piece.Chunk.Unseen() && table.Table().Sum() != piece.Chunk.Sum {
		return errBadBytes(piece.Chunk)
	}
	return nil
}

func errBadBytes(c core.Chunk) error {
	return fault.New(fault.Corrupt, "the object's bytes from offset %d do not match their checksum", c.Offset)
}

// confirm proves that the object has a chunk: by the tier's own checksum, or else by reading.
func (v verifier) confirm(ctx context.Context, at core.DurableCopy, c core.Chunk, recall bool) error {
	// A tape has no checksums, and is not asked anything while a recall is awaited.
	tape := backend.TraitsOf(v.backend).Sequential
	if !tape {
		if proof, err := v.checkStat(ctx, at, c.End(), false); err != nil || proof == core.ByChecksum {
			return err
		}
	}
	body, err := v.open(ctx, at, c.Offset, c.Length, recall)
	if err != nil {
		return err
	}
	err = v.readPiece(ctx, body, core.Piece{Chunk: c, Offset: c.Offset, Length: c.Length}, io.Discard)
	_ = body.Close()
	if err == nil && tape { // what was read may have been staged long ago
		_, err = v.checkStat(ctx, at, c.End(), false)
	}
	return v.discardIfCorrupt(at, err)
}
