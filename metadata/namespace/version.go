package namespace

import (
	"context"
	"math"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// State says what refers to a version. The values are stored.
type State uint8

// The states.
const (
	StateLive    State = iota // a file
	StateTrashed              // an item in the trash
	StatePending              // an interrupted upload
	StateRetired              // nothing, but its durable copy is still relied on
)

// Stored is a version, and what is kept about it.
type Stored struct {
	core.Version
	State State
	Keeping
	Created time.Time
	Durable *core.DurableCopy // nil until the durable tier has it
	Digests core.Digests
	Origin  *core.Origin // nil unless it was imported
	Key     core.WrappedKey
	// Parity holds the parity chunks made under Code, once Coded is set. Like
	// Chunks, it is left out of a header.
	Parity []core.Chunk
	Coded  bool
	// Loss may say that Durable or Origin does not count as a copy.
	Loss core.Loss
}

func versionGone() error { return fault.New(fault.NotFound, "no such version; it has been deleted") }

// Version returns a version with its chunks, or fault.NotFound.
func (n *Namespace) Version(ctx context.Context, id core.VersionID) (Stored, error) {
	return view(ctx, n, func(s snapshot) (Stored, error) {
		h, err := s.header(id)
		if err != nil {
			return Stored{}, err
		}
		return s.withChunks(id, h)
	})
}

// Header is Version without the chunks, at a cost that does not depend on them.
func (n *Namespace) Header(ctx context.Context, id core.VersionID) (Stored, error) {
	return view(ctx, n, func(s snapshot) (Stored, error) {
		h, err := s.header(id)
		if err != nil {
			return Stored{}, err
		}
		return decodeHeader(id, h), nil
	})
}

// Versions calls fn with every version of one snapshot, chunks included. Any
// damaged record is an error, so nil proves that nothing was left out. fn may
// keep what it is given, and must not call the namespace.
func (n *Namespace) Versions(ctx context.Context, fn func(Stored) error) error {
	return n.store.View(ctx, func(r kv.Reader) error {
		var h record.Version
		pagesDue := 0
		return r.Scan([]byte(versionPrefix), nil, func(key, value []byte) error {
			if pagesDue > 0 { // withChunks has read it
				pagesDue--
				return nil
			}
			if err := ctx.Err(); err != nil {
				return err
			}
			if len(key) != len(versionPrefix)+len(core.VersionID{}) { // a page with no header
				return damaged(key)
			}
			if err := decode(key, value, &h); err != nil {
				return err
			}
			v, err := snapshot{r}.withChunks(decodeID(key[len(versionPrefix):]), &h)
			if err != nil {
				return err
			}
			pagesDue = pageCount(len(v.Chunks) + len(v.Parity))
			return fn(v)
		})
	})
}

// AddDigests keeps those of d that are not empty. A version that is gone is
// fault.NotFound.
func (n *Namespace) AddDigests(ctx context.Context, id core.VersionID, d core.Digests) error {
	return n.update(ctx, func(t *txn) error {
		h, err := t.header(id)
		if err != nil {
			return err
		}
		h.Digests = mergeDigests(h.Digests, d)
		return t.putHeader(id, h)
	})
}

// Rewrite changes what is known of a version's chunks. change may run more than once.
func (n *Namespace) Rewrite(ctx context.Context, id core.VersionID, change func(*Stored)) error {
	return n.update(ctx, func(t *txn) error {
		h, err := t.header(id)
		if err != nil {
			return err
		}
		v, err := t.withChunks(id, h)
		if err != nil {
			return err
		}
		change(&v)
		writes := t.writes
		if err := t.putVersion(v, v.State, h); err != nil || t.writes == writes {
			return err
		}
		t.noteChange(versionKey(id)) // though only a page may differ
		return nil
	})
}

// checkVersion refuses a version that breaks the invariants of core.Version.
func checkVersion(v Stored) error {
	switch {
	case v.ID.IsZero() || v.Size < 0 || v.Replicas < 0:
		return fault.New(fault.Invalid, "a version needs an id, and a size and replica count that are not negative")
	case v.Size > core.MaxFileSize || len(v.Chunks) > core.MaxChunks:
		return fault.New(fault.Limit, "a file may have at most %d bytes in %d chunks", core.MaxFileSize, core.MaxChunks)
	}
	if k := int(v.Code.Data); len(v.Parity) > 0 && (k == 0 || len(v.Parity) != (len(v.Chunks)+k-1)/k*int(v.Code.Parity)) {
		return fault.New(fault.Invalid, "the parity does not fit the code")
	}
	var end core.Bytes
	for i, c := range v.Chunks {
		if c.ID.IsZero() || c.Length <= 0 || c.Length > core.MaxChunkSize || c.Offset < end || c.Offset > v.Size-c.Length {
			return fault.New(fault.Invalid, "chunk %d has no id or a bad length, is out of order, or ends past the size", i)
		}
		end = c.End()
	}
	return nil
}

// NextVersion returns the header of the first version whose id is above after,
// or fault.NotFound.
func (n *Namespace) NextVersion(ctx context.Context, after core.VersionID) (Stored, error) {
	return view(ctx, n, func(s snapshot) (next Stored, err error) {
		err = s.reader.Scan([]byte(versionPrefix), pageKey(after, math.MaxInt32), func(key, value []byte) error {
			var h record.Version
			if err := decode(key, value, &h); err != nil {
				return err
			}
			next = decodeHeader(decodeID(key[len(versionPrefix):]), &h)
			return kv.ErrStop
		})
		if err == nil && next.ID.IsZero() {
			err = versionGone()
		}
		return next, err
	})
}
