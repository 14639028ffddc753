package core

import (
	"crypto/sha256"
	"slices"
)

// ObjectSum is the CRC32C of a whole object in the durable tier, if it is known.
type ObjectSum struct {
	Known  bool
	CRC32C uint32
}

// Expected is what a version's durable copy should hold.
type Expected struct {
	At      DurableCopy
	Version Version
	// SHA256 is that of the file. It is empty if none is stored.
	SHA256 []byte
}

// Effort is what the verification of a durable copy may cost. The zero value
// asks the tier only for the object's length and checksum.
type Effort struct {
	// Read asks for the bytes to be read, unless they are offline.
	Read bool
	// Recall asks for offline bytes to be recalled too. Until they are there the
	// answer is fault.Pending.
	Recall bool
	// Pace, if not nil, is called after each piece that is read, and ends the work if it fails.
	Pace func(Bytes) error
}

// Proof is how far a durable copy was shown to be good. Each is stronger than the last.
type Proof uint8

// The proofs.
const (
	// NoProof is all that a tape with no size command gives.
	NoProof Proof = iota
	ByLength
	// ByChecksum is the checksum that the tier itself keeps.
	ByChecksum
	ByReading
)

// ChunkHash is the SHA-256 of a chunk as it is stored.
type ChunkHash [sha256.Size]byte

// Verdict is the result of verifying a durable copy that shows no flaw.
type Verdict struct {
	Proof Proof
	// Chunks has a hash for each chunk, if the copy was read.
	Chunks []ChunkHash
}

// Sealed reports whether the version is encrypted. Its digests are then not those of what is stored.
func (v Version) Sealed() bool {
	return slices.ContainsFunc(v.Chunks, func(c Chunk) bool { return c.Seal != "" })
}
