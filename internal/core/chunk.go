package core

import (
	"path"
	"sort"
	"strings"
)

// Sum identifies a chunk's content: the CRC32C of its table of block CRC32Cs.
// Whoever knows it can verify any one block without reading the others.
type Sum uint32

// Adler is an Adler-32 checksum.
type Adler uint32

// Chunk is an immutable run of a file's bytes. Versions share whole chunks,
// always at the same offset, so any of them can restore it by one ranged read.
type Chunk struct {
	ID     ChunkID
	Offset Bytes // in the file
	Length Bytes
	Sum    Sum
	Adler  Adler
	// Seal is set if it is encrypted. Sum is then of the ciphertext, and Adler is not.
	Seal Seal
}

// Seal holds what decrypts and authenticates a chunk, given its file's key.
type Seal string

// WrappedKey is a file's key, encrypted under the master key.
type WrappedKey string

// Unseen reports that the chunk has never been fetched from its origin, so that its checksums are not known.
func (c Chunk) Unseen() bool { return c.Sum == 0 && c.Adler == 0 }

// Origin is where a version's primary copy is.
type Origin struct {
	URL string `json:"url"`
	// Tag is whatever the origin changes when the file changes.
	Tag string `json:"tag,omitempty"`
	// Ranged is true if the origin can send a part of the file without all that precedes it.
	Ranged bool `json:"ranged,omitempty"`
}

// End returns the offset just past the chunk.
func (c Chunk) End() Bytes { return c.Offset + c.Length }

// Version is the content of a file at one time.
type Version struct {
	ID   VersionID
	Size Bytes
	// Chunks are in file order and do not overlap. Gaps read as zeros.
	Chunks []Chunk
}

// Piece is the part of one chunk that a read needs, or a run of zeros.
type Piece struct {
	Chunk  Chunk // zero for a gap
	Offset Bytes // in the file
	Length Bytes
	// Holders is where to try first. It may be empty or stale.
	Holders []Holder
}

// IsGap reports whether the piece reads as zeros.
func (p Piece) IsGap() bool { return p.Chunk.ID.IsZero() }

// Pieces returns what makes up the bytes from start to end, as far as the
// version reaches. No piece is longer than MaxChunkSize.
func (v Version) Pieces(start, end Bytes) []Piece {
	end = min(end, v.Size)
	next := sort.Search(len(v.Chunks), func(i int) bool { return v.Chunks[i].End() > start })
	var pieces []Piece
	for start < end {
		piece, stop := Piece{Offset: start}, min(end, start+MaxChunkSize)
		switch {
		case next == len(v.Chunks):
		case v.Chunks[next].Offset > start:
			stop = min(stop, v.Chunks[next].Offset)
		default:
			piece.Chunk = v.Chunks[next]
			stop = min(stop, piece.Chunk.End())
			next++
		}
		piece.Length = stop - start
		pieces = append(pieces, piece)
		start = stop
	}
	return pieces
}

// Ticket lets its bearer do one thing to one chunk on one benefactor.
type Ticket string

// Holder is a benefactor that has a replica, or is to get one.
type Holder struct {
	Node   NodeID
	Addr   string // host:port of its chunk service
	Ticket Ticket
	// Sum is the chunk's sum, for a reader that learned of the chunk before its sum
	// was known (see Chunk.Unseen).
	Sum Sum
}

// DurableCopy says where the durable tier holds a version.
type DurableCopy struct {
	Object string
	Offset Bytes // not zero only within a bundle
	Sum    ObjectSum
}

// Name returns the id that the object is named after, or zero if it has no such name.
func (d DurableCopy) Name() (id VersionID) {
	base, _, _ := strings.Cut(path.Base(d.Object), ".")
	if id.UnmarshalText([]byte(base)) != nil {
		return VersionID{}
	}
	return id
}

// Digests are whole-file hashes. Each is empty until it has been computed.
type Digests struct {
	MD5, SHA1, SHA256, CRC32C []byte
}

// Flush is a version on its way to the durable tier.
type Flush struct {
	// Handle lets the flush read the version's chunks.
	Handle  Handle
	Version Version
	// SHA256, if not empty, is the file's. Bytes that have another are not stored.
	SHA256 []byte
}

// Flushed is the result of a Flush.
type Flushed struct {
	Copy    DurableCopy
	Digests Digests
}
