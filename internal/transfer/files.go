// Package transfer is where a door, metadata and the data channels meet: what
// an open read, an open upload and a data channel offer. It holds contracts
// only, so that none of those roles imports another.
package transfer

import (
	"context"
	"net/netip"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/seal"
)

// Reading is one version of a file, kept readable until Close.
type Reading interface {
	Handle() core.Handle
	Size() core.Bytes
	// Prepare fails at once if the wanted bytes cannot be had.
	Prepare(ctx context.Context, wanted ranges.Set) error
	// Senders returns the benefactors that should send the wanted bytes,
	// largest share first.
	Senders(wanted ranges.Set) []core.Share
	// Pieces returns about the first most pieces of r.
	Pieces(r ranges.Range, most int) ([]core.Piece, error)
	// Import names the version, and tells whether it has an origin.
	Import() (version core.VersionID, imported bool)
	// Key is nil unless the file is encrypted.
	Key() *seal.Key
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
	// Expected, if set, is what the whole file must hash to.
	Expected *checksum.Digest
}

// Upload takes chunks under its handle. Exactly one of Commit and Abandon ends it.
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
	// Expect sets Intent.Expected, for a sender that knows it only at the end.
	Expect(checksum.Digest)
	// Abandon keeps what was stored for a resume, unless the cause is a lack of
	// space. With fault.NoConnection the upload leaves no trace.
	Abandon(cause error)
}
