package metadata

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// Checksum hashes as much of part as the file has, and returns the file's size
// too. A whole file's hash is computed at most once, and its Adler-32 never.
func (s *Service) Checksum(ctx context.Context, who core.User, p core.Path, a checksum.Algorithm, part ranges.Range) ([]byte, core.Bytes, error) {
	r, err := s.openRead(ctx, who, p)
	if err != nil {
		return nil, 0, err
	}
	defer r.Close()
	content := r.Content()
	if part.Start > 0 || part.End < content.Size {
		value, err := r.Hash(ctx, a, part)
		return value, content.Size, err
	}
	if a == checksum.Adler32 {
		adler, err := r.Adler(ctx)
		return binary.BigEndian.AppendUint32(nil, uint32(adler)), content.Size, err
	}
	if header, err := s.namespace.Header(ctx, content.ID); err == nil && len(*a.In(&header.Digests)) > 0 {
		return *a.In(&header.Digests), content.Size, nil
	}
	var learned core.Digests
	if *a.In(&learned), err = r.Hash(ctx, a, part); err != nil {
		return nil, 0, err
	}
	_ = s.namespace.AddDigests(ctx, content.ID, learned) // the answer is good even if it cannot be kept
	return *a.In(&learned), content.Size, nil
}

func (r *reading) Hash(ctx context.Context, a checksum.Algorithm, part ranges.Range) ([]byte, error) {
	// An earlier release allowed any number of holes, so a stored file may exceed
	// the limit.
	content := r.Content()
	if err := extentOf(content).check(); err != nil && extentWithin(content, part).check() != nil {
		return nil, fault.Wrap(fault.Limit, err, "the file has too many holes for that checksum; ask for its Adler-32")
	}
	if err := r.Readable(ctx, ranges.Of(part.Start, part.End)); err != nil {
		return nil, err
	}
	r.Want(part)
	return r.service.opts.Copier.Hash(ctx, r.handle, r.Ref.Pieces(part, core.MaxChunks), a)
}

func (r *reading) Adler(ctx context.Context) (core.Adler, error) {
	chunks := r.Content().Chunks
	if first := slices.IndexFunc(chunks, core.Chunk.Unseen); first >= 0 {
		if _, err := r.Hash(ctx, checksum.Adler32, ranges.Range{Start: chunks[first].Offset, End: r.Size()}); err != nil {
			return 0, err
		}
	}
	return checksum.FileAdler(r.Content()), nil
}

func adlerOf(v core.Version) []byte {
	return binary.BigEndian.AppendUint32(nil, uint32(checksum.FileAdler(v)))
}

// verify checks a version that is about to be committed against the sender's
// checksum, if there is one.
func (u *upload) verify(ctx context.Context, v *namespace.Stored) (err error) {
	expected := u.expected
	if expected == nil {
		return nil
	}
	value := adlerOf(v.Version)
	if kept := expected.Algorithm.In(&v.Digests); kept != nil {
		if err := extentOf(v.Version).check(); err != nil {
			return err
		}
		if value, err = u.service.opts.Copier.Hash(ctx, u.handle, v.Pieces(0, v.Size), expected.Algorithm); err != nil {
			return err
		}
		*kept = value
	}
	if !bytes.Equal(value, expected.Value) {
		return fault.New(fault.Mismatch, "what came has the %s checksum %x; the file is as it was", expected.Algorithm, value)
	}
	return nil
}
