package metadata

import (
	"context"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
)

// raceAttempts bounds how often an operation starts over because another
// changed the same file at that instant.
const raceAttempts = 16

func errRaced() error { return fault.New(fault.Conflict, "the file keeps changing; try again") }

// reading implements store.Reading.
type reading struct {
	*fleet.Ref
	fileKey
	// keyErr is why an encrypted file's key cannot be had.
	keyErr  error
	service *Service
	handle  core.Handle
	entry   core.Entry
}

// OpenRead returns the version that the file has now.
func (s *Service) OpenRead(ctx context.Context, who core.User, p core.Path) (store.Reading, error) {
	r, err := s.openRead(ctx, who, p)
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Held implements store.Namespace.
func (s *Service) Held(ctx context.Context, who core.User, p core.Path) (core.Bytes, []core.Chunk, error) {
	pending, err := s.namespace.Pending(ctx, who, p)
	var length core.Bytes
	var chunks []core.Chunk
	for _, c := range pending.Version.Chunks {
		if c.Offset != length || len(chunks) == store.MaxHeldChunks {
			break
		}
		length = c.End()
		chunks = append(chunks, core.Chunk{Offset: c.Offset, Length: c.Length, Sum: c.Sum, Seal: c.Seal[:min(len(c.Seal), seal.NonceSize)]})
	}
	return length, chunks, err
}

// openRead first brings an import up to date with its origin.
func (s *Service) openRead(ctx context.Context, who core.User, p core.Path) (*reading, error) {
	r, err := s.openStored(ctx, who, p)
	if err == nil && s.updateImport(ctx, p, r.entry) {
		r.Close()
		return s.openStored(ctx, who, p)
	}
	return r, err
}

func (s *Service) openStored(ctx context.Context, who core.User, p core.Path) (*reading, error) {
	for range raceAttempts {
		entry, err := s.Readable(ctx, who, p)
		if err != nil {
			return nil, err
		}
		if ref := s.retain(entry.Version); ref != nil {
			r := s.read(ref)
			r.entry = entry
			if r.keyErr != nil {
				r.Close()
				return nil, r.keyErr
			}
			return r, nil
		}
	}
	return nil, errRaced()
}

// retain returns nil if the version is gone.
func (s *Service) retain(id core.VersionID) *fleet.Ref {
	if ref := s.fleet.Retain(id); ref != nil {
		return ref
	}
	s.refresh(id) // it may have been committed this instant
	return s.fleet.Retain(id)
}

// read gives a retained version a handle.
func (s *Service) read(ref *fleet.Ref) *reading {
	r := &reading{Ref: ref, service: s}
	r.fileKey, r.keyErr = s.unwrap(ref.Terms().Key)
	r.handle = s.leases.add(r)
	return r
}

func (r *reading) Handle() core.Handle        { return r.handle }
func (r *reading) Entry() core.Entry          { return r.entry }
func (r *reading) Imported() bool             { return r.Terms().Origin != nil }
func (r *reading) Prefetch(part ranges.Range) { r.Want(part) }

func (r *reading) KnownAdler() (core.Adler, bool) {
	content := r.Content()
	return checksum.FileAdler(content), !slices.ContainsFunc(content.Chunks, core.Chunk.Unseen)
}

func (r *reading) Pieces(part ranges.Range, most int) ([]core.Piece, error) {
	return r.Ref.Pieces(part, most), nil
}

func (r *reading) Senders(wanted ranges.Set) []core.Share {
	return r.Ref.Senders(wanted, r.service.opts.StripeWidth)
}

func (r *reading) Close() {
	r.service.leases.remove(r.handle)
	r.Release()
}

// Length returns the size of a file. If the file does not exist but who has an
// interrupted upload of that name, it returns how many bytes of the upload are
// stored from its start, and sets partial.
func (s *Service) Length(ctx context.Context, who core.User, p core.Path) (length core.Bytes, partial bool, err error) {
	entry, err := s.Stat(ctx, who, p)
	if err == nil && entry.IsDir {
		return 0, false, fault.New(fault.IsDir, "only a file has a size")
	}
	if err == nil && s.fleet.Terms(entry.Version).Origin != nil { // or a client would expect the old size of a new version
		if _, denied := s.Readable(ctx, who, p); denied == nil && s.updateImport(ctx, p, entry) {
			entry, err = s.Stat(ctx, who, p)
		}
	}
	if fault.Is(err, fault.NotFound) {
		if pending, pendingErr := s.namespace.Pending(ctx, who, p); pendingErr == nil {
			return covered(pending.Version.Chunks).Prefix(), true, nil
		}
	}
	return entry.Size, false, err
}

// Space returns what is used and what is free: of who's quota if there is one,
// and else of the store, as file bytes at the default number of replicas.
func (s *Service) Space(ctx context.Context, who core.User) (used, free core.Bytes, err error) {
	status := s.fleet.Status()
	for _, n := range status.Nodes {
		if n.Online {
			free += n.Free / core.Bytes(s.opts.Replicas)
		}
	}
	usage, err := s.namespace.Usage(ctx, who.Name)
	if usage.Quota > 0 {
		return usage.Used, min(free, max(0, usage.Quota-usage.Used)), err
	}
	return status.Bytes, free, err
}

// Delete moves a file to the trash, and drops who's interrupted upload of that
// name. Either is enough for it to succeed.
func (s *Service) Delete(ctx context.Context, who core.User, p core.Path) error {
	err := s.namespace.Remove(ctx, who, p)
	if fault.Is(err, fault.NotFound) {
		_, err = s.namespace.Pending(ctx, who, p)
	}
	if err != nil {
		return err
	}
	return s.namespace.DropPending(ctx, who, p)
}
