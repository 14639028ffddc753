package namespace

import (
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// A header holds a version's first chunks, and pages hold the rest. So most
// files are one record, a header is cheap to rewrite, and no value is large.
// Both numbers are part of the format.
const (
	headerChunks = 64
	pageChunks   = 4096
)

func pageCount(chunks int) int { return (chunks - headerChunks + pageChunks - 1) / pageChunks }

func (s snapshot) header(id core.VersionID) (*record.Version, error) {
	var h record.Version
	found, err := s.get(versionKey(id), &h)
	if err == nil && !found {
		err = versionGone()
	}
	return &h, err
}

// referredHeader is header for a version that another record refers to.
func (s snapshot) referredHeader(id core.VersionID) (*record.Version, error) {
	h, err := s.header(id)
	if fault.Is(err, fault.NotFound) {
		err = damaged(versionKey(id))
	}
	return h, err
}

func (s snapshot) withChunks(id core.VersionID, h *record.Version) (Stored, error) {
	v, count := decodeHeader(id, h), int(h.ChunkCount)
	v.Chunks = unpackChunks(slices.Grow(v.Chunks, count), h.Chunks, h.Seals)
	for i := range pageCount(count) {
		var page record.Page
		if _, err := s.get(pageKey(id, i), &page); err != nil {
			return Stored{}, err
		}
		v.Chunks = unpackChunks(v.Chunks, page.Chunks, page.Seals)
	}
	data := count - int(h.ParityCount)
	if len(v.Chunks) != count || data < 0 {
		return Stored{}, damaged(versionKey(id))
	}
	if v.Coded {
		v.Chunks, v.Parity = v.Chunks[:data:data], v.Chunks[data:]
	}
	return v, nil
}

func (t *txn) putHeader(id core.VersionID, h *record.Version) error {
	t.touched[id] = struct{}{}
	return t.put(versionKey(id), h)
}

// putVersion stores v over old, which is nil for a new version.
func (t *txn) putVersion(v Stored, state State, old *record.Version) error {
	stamp := old.GetUptimeNanos()
	if v.Scratch && (old == nil || v.Created.IsZero()) {
		var err error
		if stamp, err = t.stamp(); err != nil {
			return err
		}
	}
	if v.Created.IsZero() {
		v.Created = t.now
	}
	all := append(slices.Clip(v.Chunks), v.Parity...)
	inline := min(len(all), headerChunks)
	pages := 0
	for chunks := range slices.Chunk(all[inline:], pageChunks) {
		if err := t.put(pageKey(v.ID, pages), &record.Page{Chunks: packChunks(chunks), Seals: packSeals(chunks)}); err != nil {
			return err
		}
		pages++
	}
	if err := t.deletePages(v.ID, old, pages); err != nil {
		return err
	}
	h := &record.Version{
		State: uint32(state), Size: int64(v.Size), Replicas: uint32(v.Replicas), Scratch: v.Scratch, Pinned: v.Pinned,
		Created: encodeTime(v.Created), Durable: encodeCopy(v.Durable), Digests: mergeDigests(nil, v.Digests),
		ChunkCount: uint32(len(all)), Chunks: packChunks(all[:inline]), Seals: packSeals(all[:inline]),
		Origin: encodeOrigin(v.Origin), Imports: string(v.Imports), Key: []byte(v.Key), Code: encodeCode(v.Code), ParityCount: uint32(len(v.Parity)),
		Loss:        encodeLoss(v.Loss),
		UptimeNanos: stamp,
	}
	if state == StateTrashed {
		h.Deleted = old.GetDeleted()
	}
	return t.putHeader(v.ID, h)
}

func (t *txn) deletePages(id core.VersionID, h *record.Version, from int) error {
	for i := from; i < pageCount(int(h.GetChunkCount())); i++ {
		if err := t.delete(pageKey(id, i)); err != nil {
			return err
		}
	}
	return nil
}

// dropVersion forgets a version, and lists its durable copy as deletable. If that copy is still needed, the version is
// retired instead.
func (t *txn) dropVersion(id core.VersionID) error {
	h, err := t.referredHeader(id)
	if err != nil {
		return err
	}
	if h.Durable != nil {
		if t.copyNeeded(id) {
			h.State = uint32(StateRetired)
			return t.putHeader(id, h)
		}
		if err := t.put(deletableKey(id), h.Durable); err != nil {
			return err
		}
	}
	if err := t.deletePages(id, h, 0); err != nil {
		return err
	}
	t.touched[id] = struct{}{}
	return t.delete(versionKey(id))
}
