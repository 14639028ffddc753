// Package store is the one contract for a store of files. The metadata package
// implements it, and the remote package does so over gRPC. Package storetest
// holds both to the comments here. It knows no protocol and no implementation.
package store

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
)

// Store is safe for concurrent use. Each call acts with the rights of who, whom
// the caller has logged in.
//
// Errors have a fault.Kind. A name that is absent is NotFound, and one that who
// may not use is Permission. An outage is Unavailable, never NotFound; a change
// that fails in that way may still have taken effect.
type Store interface {
	Namespace
	Importer
	Files
	// Broker says where the chunks of an open file are, and where new ones go.
	core.Broker
}

// Limits on what one call returns.
const (
	MaxPage       = 1000
	MaxHeldChunks = 1 << 17
)

// Namespace holds the operations that name a path and leave nothing open.
type Namespace interface {
	// Stat describes a file or a directory. No entry that this contract returns need have its Policy.
	Stat(ctx context.Context, who core.User, p core.Path) (core.Entry, error)
	// Readable is Stat for a file that who may read. A directory is IsDir.
	Readable(ctx context.Context, who core.User, p core.Path) (core.Entry, error)
	// List returns the first limit entries whose names come after the one given,
	// in byte order. Only the last page is short. limit is from 1 to MaxPage.
	List(ctx context.Context, who core.User, dir core.Path, after string, limit int) ([]core.Entry, error)
	// Length is a file's size. Where there is no file, and who has an interrupted
	// upload of that name, it is how much of that is held, and partial is set.
	Length(ctx context.Context, who core.User, p core.Path) (length core.Bytes, partial bool, err error)
	// Held returns how many bytes from the start of who's interrupted upload a
	// resume can skip, and their chunks: at most MaxHeldChunks, with no ID or
	// Adler, and with only the nonce of each Seal. With no such upload it is NotFound.
	Held(ctx context.Context, who core.User, p core.Path) (length core.Bytes, chunks []core.Chunk, err error)
	// Mkdir needs the parent to exist. A name that is taken is Exists.
	Mkdir(ctx context.Context, who core.User, p core.Path) error
	// Rmdir removes an empty directory. Anything else is NotEmpty or NotDir.
	Rmdir(ctx context.Context, who core.User, p core.Path) error
	// Delete moves a file to the trash, and drops who's interrupted upload of that
	// name. Either is enough for it to succeed. A directory is IsDir.
	Delete(ctx context.Context, who core.User, p core.Path) error
	// Rename moves a file or a directory in one step. It replaces a file at to.
	Rename(ctx context.Context, who core.User, from, to core.Path) error
	// SetAttributes makes all of the changes or none.
	SetAttributes(ctx context.Context, who core.User, p core.Path, a core.Attributes) error
	// Checksum hashes as much of part as the file has. It also returns the file's size.
	Checksum(ctx context.Context, who core.User, p core.Path, a checksum.Algorithm, part ranges.Range) ([]byte, core.Bytes, error)
	// Space returns what is used and free: of who's quota if there is one, or else of the store.
	Space(ctx context.Context, who core.User) (used, free core.Bytes, err error)
}

// Importer makes files whose primary copy is at an origin.
type Importer interface {
	// ImportTree imports a file, or the content of a directory. It calls report for
	// each file, from one goroutine at a time. One file's failure does not stop the rest.
	ImportTree(ctx context.Context, who core.User, request Import, report func(Imported)) error
}

// Import says what to take from an origin.
type Import struct {
	URL  string
	Path core.Path
	// Into tells that Path is meant as a directory.
	Into, Recursive bool
	// Lazy fetches nothing until it is read. Refresh also replaces a file that seems unchanged, or is not an import.
	Lazy, Refresh bool
}

// Imported is the outcome for one file.
type Imported struct {
	Path         core.Path
	Size, Cached core.Bytes
	Err          error
}
