package core

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// ClusterID names one store for life. Benefactors and the durable tier keep
// it, so that they are never taken for another store's.
type ClusterID [16]byte

// NodeID names a benefactor. It lives on the donated disk.
type NodeID [8]byte

// Era names one run of the metadata service. Every id made in that run begins
// with it, so ids never repeat even after metadata was rolled back, and metadata
// can tell a chunk that it has deleted from one that it never knew.
type Era [6]byte

// VersionID names an immutable version of a file: an era, then a counter.
type VersionID [12]byte

// ChunkID names a chunk: the upload that wrote it, then a counter.
type ChunkID [16]byte

// NewClusterID returns a random id.
func NewClusterID() ClusterID { return ClusterID(random(len(ClusterID{}))) }

// NewNodeID returns a random id.
func NewNodeID() NodeID { return NodeID(random(len(NodeID{}))) }

// NewEra returns a random era.
func NewEra() Era { return Era(random(len(Era{}))) }

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // documented never to fail
	return b
}

// Version returns the era's nth version id.
func (e Era) Version(n uint64) VersionID {
	var id VersionID
	binary.BigEndian.PutUint64(id[4:], n)
	copy(id[:], e[:])
	return id
}

// Era returns the era in which the id was made.
func (id VersionID) Era() Era { return Era(id[:len(Era{})]) }

// Chunk returns the id of the nth chunk written under this id.
func (id VersionID) Chunk(n uint32) ChunkID {
	return ChunkID(binary.BigEndian.AppendUint32(id[:], n))
}

// Upload returns the id under which the chunk was written.
func (id ChunkID) Upload() VersionID { return VersionID(id[:len(VersionID{})]) }

// IsZero reports whether the id is unset.
func (id VersionID) IsZero() bool { return id == VersionID{} }

// IsZero reports whether the id is unset.
func (id ChunkID) IsZero() bool { return id == ChunkID{} }

func (id ClusterID) String() string { return hex.EncodeToString(id[:]) }
func (id NodeID) String() string    { return hex.EncodeToString(id[:]) }
func (e Era) String() string        { return hex.EncodeToString(e[:]) }
func (id VersionID) String() string { return hex.EncodeToString(id[:]) }
func (id ChunkID) String() string   { return hex.EncodeToString(id[:]) }

// MarshalText writes the id in hexadecimal.
func (id ClusterID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// MarshalText writes the id in hexadecimal.
func (id NodeID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// MarshalText writes the era in hexadecimal.
func (e Era) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// MarshalText writes the id in hexadecimal.
func (id VersionID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// MarshalText writes the id in hexadecimal.
func (id ChunkID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (id *ClusterID) UnmarshalText(text []byte) error { return unhex(id[:], text) }

// UnmarshalText reads what MarshalText wrote.
func (id *NodeID) UnmarshalText(text []byte) error { return unhex(id[:], text) }

// UnmarshalText reads what MarshalText wrote.
func (e *Era) UnmarshalText(text []byte) error { return unhex(e[:], text) }

// UnmarshalText reads what MarshalText wrote.
func (id *VersionID) UnmarshalText(text []byte) error { return unhex(id[:], text) }

// UnmarshalText reads what MarshalText wrote.
func (id *ChunkID) UnmarshalText(text []byte) error { return unhex(id[:], text) }

func unhex(dst, text []byte) error {
	if len(text) == hex.EncodedLen(len(dst)) {
		if _, err := hex.Decode(dst, text); err == nil {
			return nil
		}
	}
	return fmt.Errorf("%.40q is not an id of %d hexadecimal digits", text, hex.EncodedLen(len(dst)))
}

// Change counts the changes to the namespace.
type Change uint64

// Mark is a point in the metadata's history.
type Mark struct {
	Era    Era    `json:"era"`
	Change Change `json:"change"`
}
