package store

import (
	"context"
	"net/netip"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

// Files opens files. Their bytes do not pass through the store: whoever has a
// handle moves chunks to and from benefactors, as the Broker directs.
type Files interface {
	// OpenRead opens the version that the file has now. A directory is IsDir.
	OpenRead(ctx context.Context, who core.User, p core.Path) (Reading, error)
	// OpenWrite begins an upload, which no reader sees until it is committed.
	OpenWrite(ctx context.Context, who core.User, p core.Path, intent Intent) (Upload, error)
}

// Reading is one version of a file. It stays readable until Close, whatever
// happens to its name. It is safe for concurrent use.
type Reading interface {
	Handle() core.Handle
	// Entry describes the file as it was when it was opened.
	Entry() core.Entry
	Size() core.Bytes
	// Imported tells whether the version has an origin.
	Imported() bool
	// Key is nil unless the file is encrypted.
	Key() *seal.Key
	// Prepare counts as one use of the file, and fails at once if the wanted bytes cannot be had.
	Prepare(ctx context.Context, wanted ranges.Set) error
	// Prefetch starts fetching what is not cached of an import, ahead of its reader.
	Prefetch(r ranges.Range)
	// Senders returns the benefactors that should send the wanted bytes,
	// largest share first.
	Senders(wanted ranges.Set) []core.Share
	// Pieces returns the pieces at the start of r: about most of them, and none only if r is empty.
	Pieces(r ranges.Range, most int) ([]core.Piece, error)
	// KnownAdler returns the version's Adler-32 without reading anything. That
	// may not be known for an import until all of it has been fetched.
	KnownAdler() (adler core.Adler, known bool)
	// Adler returns it in any case, and reads what it must.
	Adler(ctx context.Context) (core.Adler, error)
	// Close must be called once.
	Close()
}

// WriteKind says what an upload does to what is there.
type WriteKind uint8

// The kinds of upload.
const (
	// Replace makes a whole new file.
	Replace WriteKind = iota
	// Resume sends what Intent.Held lacks: of the user's interrupted upload if
	// there is one, and otherwise of the file.
	Resume
	// Append adds to the end of the file, or else of the interrupted upload.
	Append
	// Patch writes from Intent.Offset into whatever version the file has when
	// the upload ends, so that patches to different ranges all survive.
	Patch
)

// Intent describes an upload before it begins.
type Intent struct {
	Kind   WriteKind
	Held   ranges.Set
	Offset core.Bytes
	// Announced is the size that the client promised, or 0. Fewer bytes do
	// not commit.
	Announced core.Bytes
	// Mode, unless 0, is that of the file if it is new.
	Mode core.Mode
	// Client is the address that the bytes come from.
	Client netip.Addr
}

// Upload takes chunks under its handle. Exactly one of Commit and Abandon ends
// it. One goroutine uses it at a time, though any number may store its chunks.
type Upload interface {
	Handle() core.Handle
	ChunkSize() core.Bytes
	// Key is nil unless the file is to be encrypted.
	Key() *seal.Key
	// Start is the file offset of the first byte of a stream.
	Start() core.Bytes
	// Replaces tells whether the file was there when the upload began.
	Replaces() bool
	// Checkpoint makes what has been stored safely outlast a crash, and
	// returns it. It returns nothing for an upload that cannot be resumed.
	Checkpoint(ctx context.Context) (ranges.Set, error)
	// Commit returns nil only when every byte is safe. Otherwise the old
	// version stays, and the upload is abandoned.
	Commit(ctx context.Context) error
	// Expect makes Commit fail with fault.Mismatch unless the whole file has this checksum.
	Expect(checksum.Digest)
	// Abandon keeps what was stored for a resume, unless the cause is a lack of
	// space. With fault.NoConnection the upload leaves no trace.
	Abandon(cause error)
}
