package metadata

import (
	"bytes"
	"context"
	"crypto/sha256"
	"hash"
	"io"
	"maps"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// audit reads every replica of a version on the server. CRCs find accidental damage, but a desktop's owner can alter
// bytes and CRCs together, so the bytes are also compared with the file's SHA-256.
type audit struct {
	service *Service
	ref     *fleet.Ref
	version namespace.Stored
	key     fileKey
	pace    func(core.Bytes) error

	// seen holds the hash of each replica that was read, by chunk.
	seen [][]seenReplica
	bad  int
}

type seenReplica struct {
	node core.NodeID
	hash core.ChunkHash
	// refused tells that its bytes failed on arrival, though its benefactor calls them good.
	refused bool
}

// filePass is the result of reading one replica of each chunk, in file order.
type filePass struct {
	chunks []core.ChunkHash
	// complete tells that a replica of every chunk was read, and matches that
	// together those replicas have the stored SHA-256.
	complete, matches bool
}

// auditReplicas has bad replicas replaced, and returns how many. Damage that it cannot repair is recorded, and returned
// as flaw. right has the chunks' correct hashes, or is nil if they are not known.
func (s *Service) auditReplicas(ctx context.Context, ref *fleet.Ref, v namespace.Stored, right []core.ChunkHash, pace func(core.Bytes) error) (bad int, flaw core.Flaw, err error) {
	a := &audit{service: s, ref: ref, version: v, pace: pace, seen: make([][]seenReplica, len(v.Chunks))}
	a.key, _ = s.unwrap(v.Key) // without the master key, ciphertext is still compared
	if a.pace == nil {
		a.pace = func(core.Bytes) error { return ctx.Err() }
	}
	if err := a.verifyParity(ctx); err != nil {
		return a.bad, core.Sound, err
	}
	first, err := a.readFile(ctx, right == nil && a.hasDigest(), func(i int, file hash.Cloner) (hash.Cloner, core.ChunkHash, bool) { return a.readAll(ctx, i, file) })
	if err != nil {
		return a.bad, core.Sound, err
	}
	if first.matches {
		right = first.chunks
	}
	suspects, wrong := a.suspects(), right == nil && first.complete && a.hasDigest()
	if right == nil && (wrong || len(suspects) > 0 || v.Loss.Replicas != core.Sound) {
		right = a.findRight(ctx, suspects)
	}
	switch unresolved := a.rejectWrong(right); {
	case ctx.Err() != nil:
		return a.bad, core.Sound, ctx.Err()
	case right != nil:
	case wrong:
		flaw = core.Damaged
	case unresolved:
		flaw = core.Doubted
	case !first.complete:
		flaw = v.Loss.Replicas
	}
	if flaw != v.Loss.Replicas {
		s.losses.record(ctx, unsavedKey{v.ID, aboutReplicas}, func(v *namespace.Stored) { v.Loss.Replicas = flaw })
	}
	return a.bad, flaw, nil
}

// hasDigest reports whether there is a SHA-256 to compare with. It is false for
// an encrypted file, whose seals authenticate its bytes instead.
func (a *audit) hasDigest() bool { return len(a.version.Digests.SHA256) > 0 && a.version.Key == "" }

// verifyParity has the benefactors verify the parity chunks themselves. A data chunk that is later rebuilt from them is
// audited like any other.
func (a *audit) verifyParity(ctx context.Context) error {
	for _, c := range a.ref.Parity() {
		for _, h := range a.ref.Holders(c.ID) {
			if a.ref.Verify(ctx, c.ID, h.Node) {
				a.bad++
			}
		}
		if err := a.pace(c.Length); err != nil {
			return err
		}
	}
	return nil
}

// chunkReader returns the hash of one replica of a chunk, and file with its bytes added. file may be nil.
type chunkReader func(i int, file hash.Cloner) (_ hash.Cloner, _ core.ChunkHash, ok bool)

func (a *audit) readFile(ctx context.Context, hashFile bool, read chunkReader) (filePass, error) {
	// chunks is not nil even for an empty file, because nil means that the hashes
	// are unknown.
	result := filePass{complete: true, chunks: make([]core.ChunkHash, 0, len(a.version.Chunks))}
	var file hash.Cloner
	if hashFile {
		file, _ = sha256.New().(hash.Cloner)
	}
	var end core.Bytes
	for i, c := range a.version.Chunks {
		writeZeros(ctx, file, c.Offset-end)
		next, sum, ok := read(i, file)
		file, end, result.chunks = next, c.End(), append(result.chunks, sum)
		if !ok {
			file, result.complete = nil, false
		}
		if err := a.pace(c.Length); err != nil {
			return result, err
		}
	}
	writeZeros(ctx, file, a.version.Size-end)
	result.matches = file != nil && bytes.Equal(file.Sum(nil), a.version.Digests.SHA256)
	return result, ctx.Err()
}

func writeZeros(ctx context.Context, file hash.Hash, n core.Bytes) {
	if file == nil || n == 0 {
		return
	}
	for zeros := make([]byte, core.BlockSize); n > 0 && ctx.Err() == nil; n -= core.BlockSize {
		file.Write(zeros[:min(n, core.BlockSize)])
	}
}

// readOne leaves file as it is, and returns a copy with the replica's bytes added.
func (a *audit) readOne(ctx context.Context, c core.Chunk, from core.Holder, file hash.Cloner) (_ hash.Cloner, _ core.ChunkHash, err error) {
	chunk := sha256.New()
	var w io.Writer = chunk
	if file != nil {
		if file, err = file.Clone(); err != nil {
			return nil, core.ChunkHash{}, err
		}
		w = io.MultiWriter(chunk, file)
	}
	c.Sum = from.Sum // it may have been unseen when the audit began
	err = a.service.opts.Copier.ReadReplica(ctx, w, c, from, a.key.plain)
	return file, core.ChunkHash(chunk.Sum(nil)), err
}

// readAll reads every replica of a chunk, and returns the first that passes its checksums.
func (a *audit) readAll(ctx context.Context, i int, file hash.Cloner) (grown hash.Cloner, first core.ChunkHash, ok bool) {
	c := a.version.Chunks[i]
	for _, h := range a.ref.Holders(c.ID) {
		next, sum, err := a.readOne(ctx, c, h, file)
		switch {
		case err == nil:
			a.seen[i] = append(a.seen[i], seenReplica{node: h.Node, hash: sum})
			if !ok {
				grown, first, ok, file = next, sum, true, nil
			}
		case a.ref.Verify(ctx, c.ID, h.Node):
			a.bad++
		case fault.Is(err, fault.Corrupt) && slices.ContainsFunc(a.ref.Holders(c.ID), func(now core.Holder) bool { return now.Node == h.Node }):
			a.seen[i] = append(a.seen[i], seenReplica{node: h.Node, refused: true})
		}
	}
	return grown, first, ok
}

func disagree(replicas []seenReplica) bool {
	return slices.ContainsFunc(replicas, func(r seenReplica) bool { return r.refused || r.hash != replicas[0].hash })
}

// suspects returns the holders of chunks whose replicas disagree, those of the most such chunks first.
func (a *audit) suspects() []core.NodeID {
	disagreements := map[core.NodeID]int{}
	for _, replicas := range a.seen {
		for i := 0; i < len(replicas) && disagree(replicas); i++ {
			disagreements[replicas[i].node]++
		}
	}
	nodes := slices.SortedFunc(maps.Keys(disagreements), func(x, y core.NodeID) int { return disagreements[y] - disagreements[x] })
	return nodes[:min(len(nodes), core.MaxReplicas)]
}

// findRight returns the chunks' true hashes, or nil. It reads the durable copy,
// whatever that costs, or else reads the file avoiding each suspect in turn,
// until the SHA-256 is right.
func (a *audit) findRight(ctx context.Context, suspects []core.NodeID) []core.ChunkHash {
	s := a.service
	if a.ref.Terms().Durable != nil && s.opts.Tier != nil {
		if verified, err := s.verifyCopy(ctx, a.version, core.Effort{Read: true, Recall: true, Pace: a.pace}); err == nil && verified.Chunks != nil {
			return verified.Chunks
		}
	}
	for i := 0; i < len(suspects) && a.hasDigest(); i++ {
		without, err := a.readFile(ctx, true, func(chunk int, file hash.Cloner) (hash.Cloner, core.ChunkHash, bool) {
			return a.readAvoiding(ctx, a.version.Chunks[chunk], suspects[i], file)
		})
		if err == nil && without.matches {
			return without.chunks
		}
	}
	return nil
}

func (a *audit) readAvoiding(ctx context.Context, c core.Chunk, avoid core.NodeID, file hash.Cloner) (hash.Cloner, core.ChunkHash, bool) {
	holders := a.ref.Holders(c.ID)
	if len(holders) == 0 || file == nil {
		return nil, core.ChunkHash{}, false
	}
	other := max(0, slices.IndexFunc(holders, func(h core.Holder) bool { return h.Node != avoid }))
	grown, sum, err := a.readOne(ctx, c, holders[other], file)
	return grown, sum, err == nil
}

// rejectWrong has the replicas replaced that are shown to be wrong. It reports whether some disagree and the right one
// is unknown.
func (a *audit) rejectWrong(right []core.ChunkHash) (unresolved bool) {
	for i, replicas := range a.seen {
		passed := slices.DeleteFunc(slices.Clone(replicas), func(r seenReplica) bool { return r.refused })
		if right == nil && (disagree(passed) || (len(passed) == 0 && len(replicas) > 0)) {
			unresolved = true
			continue
		}
		for _, r := range replicas {
			if r.refused || (right != nil && r.hash != right[i]) {
				a.ref.Reject(a.version.Chunks[i].ID, r.node)
				a.bad++
			}
		}
	}
	return unresolved
}
