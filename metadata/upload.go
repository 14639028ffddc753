package metadata

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/metadata/fleet"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

const (
	// chunksWanted is the count beyond which a file of known size gets larger chunks.
	chunksWanted = 16384
	// checkpointPause, times the number of chunks, is the least time between
	// checkpoints. Each checkpoint rewrites the whole list of chunks, so this
	// keeps their cost linear.
	checkpointPause = time.Millisecond
)

// baseKind is what an upload's bytes are laid over.
type baseKind uint8

const (
	// onNothing and onPending make a whole file, and can be resumed.
	onNothing baseKind = iota
	onPending
	// onFile builds on the version that the file had at the start.
	onFile
	// onLatest builds on the version that the file has at the commit.
	onLatest
)

// upload implements store.Upload.
type upload struct {
	service *Service
	who     core.User
	path    core.Path
	intent  store.Intent
	draft   *fleet.OpenDraft
	handle  core.Handle
	plan    fleet.DraftPlan
	// expected, if set, is what the whole file must hash to.
	expected *checksum.Digest

	// file is the entry at the start; zero if there was none.
	file   core.Entry
	usage  namespace.Usage
	policy core.Policy
	base   baseKind
	start  core.Bytes
	// baseVersion is the interrupted upload or the file's version. unclaimed is the
	// part of it that the client did not say it had sent. refs keep it readable.
	baseVersion core.Version
	unclaimed   ranges.Set
	refs        []*fleet.Ref
	fileKey
	// leaveKey, if set, ends this upload's share in a key that patches have in common.
	leaveKey func()
	imported *importing
	// ownsEmptyPending is set while the pending upload on record is an empty one
	// that this upload made, and that replaced no earlier one.
	ownsEmptyPending bool

	// These describe the last checkpoint.
	saved       ranges.Set
	savedAt     time.Time
	savedChunks int

	// overQuota is guarded by the lock of quotaReservations.
	overQuota error

	mu      sync.Mutex
	written []core.Chunk
}

// OpenWrite begins an upload.
func (s *Service) OpenWrite(ctx context.Context, who core.User, p core.Path, intent store.Intent) (store.Upload, error) {
	u, err := s.openWrite(ctx, who, p, intent)
	if err != nil {
		return nil, err
	}
	return u, nil
}

func (s *Service) chunkSizeFor(size core.Bytes) core.Bytes {
	chunk := s.opts.ChunkSize
	for size/chunk > chunksWanted && 2*chunk <= core.MaxChunkSize {
		chunk *= 2
	}
	return chunk
}

func (s *Service) openWrite(ctx context.Context, who core.User, p core.Path, intent store.Intent) (*upload, error) {
	file, err := s.namespace.Writable(ctx, who, p)
	if err = cmp.Or(err, s.checkRoom()); err != nil {
		return nil, err
	}
	ctx = kv.WithLocalReads(ctx) // the read above has proved that this server leads
	u := &upload{service: s, who: who, path: p, intent: intent, file: file}
	if u.usage, err = s.namespace.Usage(ctx, u.owner()); err != nil {
		return nil, err
	}
	if err := u.trimPending(ctx); err != nil {
		return nil, err
	}
	if u.policy, err = s.InForce(ctx, p); err != nil {
		return nil, err
	}
	if err := u.checkAnnounced(); err != nil {
		return nil, err
	}
	if u.policy.Write == core.Pessimistic && s.opts.Tier == nil {
		return nil, errNoTier()
	}
	u.plan = fleet.DraftPlan{
		ID: s.newVersionID(), Replicas: keeping(u.policy, false).Replicas, Width: max(u.policy.Width, u.policy.Erasure.Shards()), Striping: u.policy.Striping, Client: intent.Client,
		Scratch:   u.policy.Write == core.Scratch,
		ChunkSize: s.chunkSizeFor(intent.Announced), Announced: max(0, intent.Announced-intent.Held.Total()),
	}
	if u.draft, err = s.fleet.BeginDraft(ctx, u.plan); err != nil {
		return nil, err
	}
	u.handle = s.leases.add(u)
	if err = u.chooseBase(ctx); err == nil {
		err = u.chooseKey()
	}
	if err != nil {
		u.release()
		return nil, err
	}
	return u, nil
}

func (u *upload) owner() core.UserName { return cmp.Or(u.file.Owner, u.who.Name) }

// checkAnnounced stops an upload before its first byte if it is sure to pass a limit.
func (u *upload) checkAnnounced() error {
	start, length := u.intent.Offset, u.intent.Announced
	if u.intent.Kind == store.Append {
		start = u.file.Size
	}
	switch {
	case length < 0 || start < 0:
		return fault.New(fault.Invalid, "a size or an offset cannot be negative")
	case length > core.MaxFileSize-start:
		return fault.New(fault.Limit, "a file may be at most %s long", units.FormatBytes(core.MaxFileSize))
	case u.policy.Encrypt == core.On && start+length > seal.MaxFileSize:
		return fault.New(fault.Limit, "an encrypted file may be at most %s long", units.FormatBytes(seal.MaxFileSize))
	}
	return u.usage.Allows(start + length - u.file.Size)
}

// trimPending empties the user's oldest interrupted uploads where they do not
// fit in what is left of the quota. Their records stay, so that a resume cannot build on the old file.
func (u *upload) trimPending(ctx context.Context) error {
	if u.usage.Quota == 0 {
		return nil
	}
	s, room := u.service, u.usage.Quota-u.usage.Used
	all, err := s.namespace.AllPending(ctx, u.who)
	for _, held := range all {
		room -= held.Size
		if room < 0 && held.Size > 0 && held.Path != u.path {
			empty := namespace.PendingUpload{Version: namespace.Stored{Version: core.Version{ID: s.newVersionID()}}}
			if s.savePending(ctx, u.who, held.Path, empty) != nil { // its directory has gone
				err = s.namespace.DropPending(ctx, u.who, held.Path)
			}
		}
	}
	return err
}

func errMixedVersions() error {
	return fault.New(fault.BadResume, "this does not fit your interrupted upload of the file, and would mix old and new bytes; send the whole file again")
}

// chooseBase decides what the upload continues. While the user has an
// interrupted overwrite of the file, nothing of theirs may build on the old
// bytes: it is more likely a resume than a change to the old version.
func (u *upload) chooseBase(ctx context.Context) error {
	pending, err := u.service.namespace.Pending(ctx, u.who, u.path)
	if err != nil && !fault.Is(err, fault.NotFound) {
		return err
	}
	interrupted, exists := err == nil, !u.file.Version.IsZero()
	held := covered(pending.Version.Chunks)
	switch kind := u.intent.Kind; {
	case kind == store.Replace:
		return u.resetPending(ctx, interrupted)
	case kind == store.Resume && interrupted:
		return u.continuePending(pending, u.intent.Held)
	case kind == store.Patch && (!interrupted || u.intent.Offset == 0):
		u.base, u.start = onLatest, u.intent.Offset
		return nil
	case interrupted && exists:
		return errMixedVersions()
	case interrupted && kind == store.Patch:
		return u.continuePending(pending, ranges.Of(0, u.intent.Offset))
	case interrupted:
		return u.continuePending(pending, ranges.Of(0, held.Prefix()))
	case u.intent.Held.End() > u.file.Size:
		return fault.New(fault.BadResume, "the restart point is beyond the %d bytes held; send the whole file again", u.file.Size)
	case !exists:
		return nil
	}
	u.base, u.start = onFile, u.file.Size
	if u.intent.Kind == store.Resume {
		u.start = u.intent.Held.Prefix()
	}
	return u.buildOn(u.file.Version)
}

// resetPending sees that no later resume can continue anything but this upload,
// even if the server dies before the first checkpoint.
func (u *upload) resetPending(ctx context.Context, interrupted bool) error {
	if u.file.Size == 0 {
		return u.service.namespace.DropPending(ctx, u.who, u.path)
	}
	u.ownsEmptyPending = !interrupted
	return u.savePending(ctx, nil)
}

func (u *upload) continuePending(pending namespace.PendingUpload, claimed ranges.Set) error {
	if u.policy.Encrypt == core.On && pending.Version.Key == "" && len(pending.Version.Chunks) > 0 {
		return fault.New(fault.BadResume, "what is held of the file is not encrypted, as it now must be; send the whole file again")
	}
	u.base, u.start = onPending, claimed.Prefix()
	u.unclaimed = claimed.Missing(ranges.Range{End: core.MaxFileSize})
	if err := u.buildOn(pending.Version.ID); err != nil {
		return err
	}
	held := covered(u.draft.Online(u.baseVersion.Chunks))
	if slices.ContainsFunc(claimed, func(r ranges.Range) bool { return !held.Covers(r) }) {
		return errMixedVersions()
	}
	return nil
}

func (u *upload) buildOn(id core.VersionID) error {
	ref := u.service.retain(id)
	if ref == nil {
		return errRaced()
	}
	u.draft.Adopt(ref)
	u.baseVersion, u.refs = ref.Content(), append(u.refs, ref)
	return nil
}

func (u *upload) Handle() core.Handle   { return u.handle }
func (u *upload) ChunkSize() core.Bytes { return u.plan.ChunkSize }
func (u *upload) Start() core.Bytes     { return u.start }
func (u *upload) Replaces() bool        { return !u.file.Version.IsZero() }

func (u *upload) Expect(d checksum.Digest) { u.expected = &d }

func (u *upload) Locate(ctx context.Context, asker core.NodeID, id core.ChunkID, failures []core.Failure) ([]core.Holder, error) {
	return u.draft.Locate(ctx, asker, id, failures)
}

func (u *upload) Place(ctx context.Context, asker core.NodeID, c core.Chunk) (core.ChunkID, []core.Holder, error) {
	err := cmp.Or(u.service.reservations.reserve(u, u.usage, c.End()-u.file.Size), u.checkSeal(c))
	if err == nil && u.policy.Write == core.Optimistic && u.imported == nil {
		err = u.service.backpressure.admit(ctx, min(c.Length, core.MaxChunkSize))
	}
	if err != nil {
		return core.ChunkID{}, nil, err
	}
	id, targets, err := u.draft.Place(asker, c)
	if fault.Is(err, fault.Full) {
		u.service.flusher.expedite()
	}
	targets, err = u.draft.AwaitRoom(ctx, asker, id, targets, err)
	return id, targets, err
}

func (u *upload) Stored(ctx context.Context, asker core.NodeID, id core.ChunkID, on []core.NodeID, failures []core.Failure) ([]core.Holder, error) {
	c, targets, err := u.draft.Stored(asker, id, on, failures)
	if targets, err = u.draft.AwaitRoom(ctx, asker, id, targets, err); err == nil && len(targets) == 0 {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.written = append(u.written, c)
	}
	return targets, err
}

// chunks returns what has been written, in the order in which it was placed.
func (u *upload) chunks() []core.Chunk {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.SortedFunc(slices.Values(u.written), func(a, b core.Chunk) int { return slices.Compare(a.ID[:], b.ID[:]) })
}

func (u *upload) resumable() bool { return u.base == onNothing || u.base == onPending }

func (u *upload) Checkpoint(ctx context.Context) (ranges.Set, error) {
	if !u.resumable() || time.Since(u.savedAt) < time.Duration(u.savedChunks+len(u.baseVersion.Chunks))*checkpointPause {
		return u.saved, nil
	}
	err := u.checkpoint(ctx)
	return u.saved, err
}

func (u *upload) checkpoint(ctx context.Context) error {
	written := u.chunks()
	if len(written) == u.savedChunks {
		return nil
	}
	whole, _ := overlay(u.baseVersion.Chunks, u.unclaimed, written)
	if err := u.savePending(ctx, u.draft.Online(whole)); err != nil {
		return err
	}
	u.saved, u.savedAt, u.savedChunks, u.ownsEmptyPending = covered(u.draft.Safe(whole)), time.Now(), len(written), false
	return nil
}

func (u *upload) savePending(ctx context.Context, chunks []core.Chunk) error {
	content := core.Version{ID: u.service.newVersionID(), Size: covered(chunks).End(), Chunks: chunks}
	return u.service.savePending(ctx, u.who, u.path, namespace.PendingUpload{
		Version: namespace.Stored{Version: content, Keeping: namespace.Keeping{Replicas: u.plan.Replicas}, Key: u.wrapped}, Base: u.file.Version,
	})
}

func (u *upload) Abandon(cause error) {
	defer u.release()
	ctx := context.Background() // the client may be gone; its bytes are kept all the same
	var err error
	switch kind := fault.KindOf(cause); {
	case !u.resumable() || (u.imported != nil && !u.ownsEmptyPending):
	case kind == fault.NoConnection && u.ownsEmptyPending:
		err = u.service.namespace.DropPending(ctx, u.who, u.path)
	case kind == fault.Mismatch || ((kind == fault.Full || kind == fault.Quota) && u.base == onNothing):
		// Wrong bytes must not be resumed, and an upload that ran out of space or
		// quota must free what it took.
		err = u.resetPending(ctx, true)
	default:
		err = u.checkpoint(ctx)
	}
	if err != nil {
		u.service.opts.Log.Warn().Err(err).Str("path", string(u.path)).Msg("an interrupted upload cannot be kept for a resume")
	}
}

func (u *upload) release() {
	u.service.reservations.release(u)
	u.service.leases.remove(u.handle)
	if u.leaveKey != nil {
		u.leaveKey()
	}
	for _, id := range u.draft.Spooled() {
		u.service.opts.Copier.Unspool(id)
	}
	u.draft.Release()
	for _, ref := range u.refs {
		ref.Release()
	}
}
