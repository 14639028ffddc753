// Package backend is the contract between the durable tier and the places
// where it keeps objects. It knows nothing of files, versions or chunks.
package backend

import (
	"context"
	"io"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// ToEnd is the length with which Get reads to the end of the object.
const ToEnd core.Bytes = -1

// Source opens an object's content. It is called anew for each attempt, and
// what it returns is read once, from the start, and then closed. Its Read must
// return once ctx is done.
type Source func(ctx context.Context) (io.ReadCloser, error)

// Object describes what is stored under a name.
type Object struct {
	Name    string
	Size    core.Bytes
	ModTime time.Time
	// CRC32C is the checksum of the whole object that the store itself has
	// computed and keeps. It is nil where there is none. Only Stat sets it.
	CRC32C *uint32
	// Tag changes whenever the object is replaced by other bytes; on S3 the same
	// bytes get the same tag. Only the Stat of a Conditional back end sets it.
	Tag Tag
}

// Tag names one state of an object.
type Tag string

// Absent is the tag of an object that does not exist.
const Absent Tag = ""

// Conditional is a back end that can refuse to replace what another writer has stored.
type Conditional interface {
	Backend

	// PutIf is Put, but it stores nothing and is fault.Conflict unless the
	// object has this tag. A store that does not know conditions is asked for
	// the tag just before the write. If an answer is lost and the write is
	// tried again, the conflict may be with the caller's own object.
	PutIf(ctx context.Context, name string, size core.Bytes, src Source, tag Tag) error
}

// Backend keeps whole objects under names that pass CheckName. No name may be
// a folder of another: "a" and "a/b" cannot both be kept. It is safe for
// concurrent use.
//
// An error is fault.NotFound only when the store answered and the object is
// truly absent. A missing bucket, an unmounted folder, refused credentials or
// a network fault is fault.Unavailable; lack of space is fault.Full.
type Backend interface {
	// Put stores exactly size bytes from src, replacing any object of that
	// name. Readers see the old object or the new one, never a part. On return
	// the object is durable and its stored length has been checked.
	//
	// Nothing is stored until src has returned io.EOF, so a source may verify
	// its content at the end. An error of the source is returned as it is,
	// whatever its kind. A source of another length is fault.Corrupt.
	Put(ctx context.Context, name string, size core.Bytes, src Source) error

	// Get reads length bytes from offset, or the rest if length is ToEnd. A
	// range that the object does not hold in full is fault.Corrupt. The reader
	// gives io.EOF only after every byte, and is valid until ctx is done.
	// The bytes are not verified: that is the caller's job.
	Get(ctx context.Context, name string, offset, length core.Bytes) (io.ReadCloser, error)

	// Stat describes one object.
	Stat(ctx context.Context, name string) (Object, error)

	// Delete removes an object. One that is already absent is no error.
	Delete(ctx context.Context, name string) error

	// List calls fn for each object whose name starts with prefix, in no set
	// order, and stops with fn's first error. It returns nil only if the
	// listing was complete. fn may call the other methods.
	List(ctx context.Context, prefix string, fn func(Object) error) error

	// Sweep removes what interrupted Puts of earlier runs left behind. Call it
	// at start, before any Put: it would break one that is under way.
	Sweep(ctx context.Context) error

	// String names the store for logs. It holds no secret.
	String() string
}

// PutIf is b's PutIf where it is Conditional, and else its plain Put.
func PutIf(ctx context.Context, b Backend, name string, size core.Bytes, src Source, tag Tag) error {
	if conditional, ok := b.(Conditional); ok {
		return conditional.PutIf(ctx, name, size, src, tag)
	}
	return b.Put(ctx, name, size, src)
}
