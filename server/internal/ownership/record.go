// Package ownership keeps a durable tier to one writer. An object in the tier
// names the server that owns it. That server reads the object before it changes
// or judges the tier, and every few seconds. Another server may replace the
// object only if the owner shows no sign of life, or if the operator says so.
//
// An idle owner writes nothing. A newcomer asks whether it is alive by writing
// a question into the object, and the owner answers by removing it.
//
// The package knows nothing of what else the tier holds.
package ownership

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/durable/backend"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

const (
	objectName = "owner.json"
	format     = 1
)

// ID names an owner. It stays the same across the owner's restarts, and differs
// for any copy of the owner.
type ID string

// NewID returns the id of the owner that these facts describe.
func NewID(facts ...string) ID {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", facts))
	return ID(hex.EncodeToString(sum[:16]))
}

// Owner is a lone server, or all the servers that share one metadata store.
type Owner struct {
	ID ID `json:"id"`
	// Host and Dir tell the operator which server it is.
	Host string `json:"host"`
	Dir  string `json:"dir"`
	// Addrs are those of its cluster port.
	Addrs []string `json:"addresses"`
}

func (o Owner) String() string { return fmt.Sprintf("the server in %q on %q", o.Dir, o.Host) }

func (o Owner) equal(other Owner) bool {
	return o.ID == other.ID && o.Host == other.Host && o.Dir == other.Dir && slices.Equal(o.Addrs, other.Addrs)
}

// generation counts the changes of owner. It tells a new owner from an earlier
// one whose record came back with an old copy of the tier.
type generation uint64

type record struct {
	Format int `json:"format"`
	Owner
	Generation generation `json:"generation"`
	Since      time.Time  `json:"since"`
	// Question is random text from a server that asks whether the owner is alive.
	Question string `json:"question,omitempty"`
}

// read returns a zero record if the object is absent or damaged.
func read(ctx context.Context, place backend.Backend) (record, error) {
	r, err := backend.ReadJSON[record](ctx, place, objectName)
	switch {
	case fault.Is(err, fault.NotFound) || fault.Is(err, fault.Corrupt):
		return record{}, nil
	case err == nil && r.Format > format:
		return record{}, fault.New(fault.Unsupported, "%s in %s has format %d, and this Gleaner knows only up to %d; upgrade it", objectName, place, r.Format, format)
	}
	return r, err
}

// Current returns the tier's owner, which is zero if it has none. It writes nothing.
func Current(ctx context.Context, place backend.Backend) (Owner, error) {
	r, err := read(ctx, place)
	return r.Owner, err
}

// readForChange also returns a tag that is no newer than the record, so that a
// write under that tag fails if the record has changed since.
func readForChange(ctx context.Context, place backend.Backend) (record, backend.Tag, error) {
	tag := backend.Absent
	if _, conditional := place.(backend.Conditional); conditional {
		object, err := place.Stat(ctx, objectName)
		if err != nil && !fault.Is(err, fault.NotFound) {
			return record{}, tag, err
		}
		tag = object.Tag
	}
	r, err := read(ctx, place)
	return r, tag, err
}

// write stores the record. It fails with fault.Conflict if the back end can tell that the tag is out of date.
func write(ctx context.Context, place backend.Backend, r record, tag backend.Tag) error {
	r.Format = format
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	text = append(text, '\n')
	return backend.PutIf(ctx, place, objectName, core.Bytes(len(text)), func(context.Context) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(text)), nil
	}, tag)
}
