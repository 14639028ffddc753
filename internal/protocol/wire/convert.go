package wire

import (
	"slices"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// NodeID reads an id. One of the wrong length reads as zero, which names nothing.
func NodeID(b []byte) core.NodeID {
	if len(b) != len(core.NodeID{}) {
		return core.NodeID{}
	}
	return core.NodeID(b)
}

// ChunkID reads an id. One of the wrong length reads as zero, which names nothing.
func ChunkID(b []byte) core.ChunkID {
	if len(b) != len(core.ChunkID{}) {
		return core.ChunkID{}
	}
	return core.ChunkID(b)
}

// PackChunkIDs lays ids end to end.
func PackChunkIDs(ids []core.ChunkID) []byte {
	packed := make([]byte, 0, len(ids)*len(core.ChunkID{}))
	for _, id := range ids {
		packed = append(packed, id[:]...)
	}
	return packed
}

// UnpackChunkIDs reads what PackChunkIDs wrote.
func UnpackChunkIDs(packed []byte) []core.ChunkID {
	return Map(slices.Collect(slices.Chunk(packed, len(core.ChunkID{}))), ChunkID)
}

// Map translates each element of a list.
func Map[From, To any](list []From, translate func(From) To) []To {
	out := make([]To, len(list))
	for i, element := range list {
		out[i] = translate(element)
	}
	return out
}

// FromChunk returns the message for a chunk.
func FromChunk(c core.Chunk) *Chunk {
	return &Chunk{Id: c.ID[:], Offset: int64(c.Offset), Length: int64(c.Length), Sum: uint32(c.Sum), Adler: uint32(c.Adler), Seal: []byte(c.Seal)}
}

// FromStored is FromChunk for a benefactor. It leaves out the Adler-32, which tells of an encrypted chunk's content.
func FromStored(c core.Chunk) *Chunk {
	c.Adler = 0
	return FromChunk(c)
}

// Core returns the chunk that the message describes.
func (x *Chunk) Core() core.Chunk {
	return core.Chunk{
		ID: ChunkID(x.GetId()), Offset: core.Bytes(x.GetOffset()), Length: core.Bytes(x.GetLength()),
		Sum: core.Sum(x.GetSum()), Adler: core.Adler(x.GetAdler()), Seal: core.Seal(x.GetSeal()),
	}
}

// FromHolder returns the message for a holder.
func FromHolder(h core.Holder) *Holder {
	return &Holder{Node: h.Node[:], Addr: h.Addr, Ticket: string(h.Ticket), Sum: uint32(h.Sum)}
}

// Core returns the holder that the message describes.
func (x *Holder) Core() core.Holder {
	return core.Holder{Node: NodeID(x.GetNode()), Addr: x.GetAddr(), Ticket: core.Ticket(x.GetTicket()), Sum: core.Sum(x.GetSum())}
}

// FromPiece returns the message for a piece.
func FromPiece(p core.Piece) *Piece {
	x := &Piece{Offset: int64(p.Offset), Length: int64(p.Length), Holders: Map(p.Holders, FromHolder)}
	if !p.IsGap() {
		x.Chunk = FromStored(p.Chunk)
	}
	return x
}

// Core returns the piece that the message describes.
func (x *Piece) Core() core.Piece {
	return core.Piece{
		Chunk: x.GetChunk().Core(), Offset: core.Bytes(x.GetOffset()), Length: core.Bytes(x.GetLength()),
		Holders: Map(x.GetHolders(), (*Holder).Core),
	}
}

// FromFailure returns the message for a failure.
func FromFailure(f core.Failure) *Failure { return &Failure{Node: f.Node[:], Fault: FromError(f.Err)} }

// Core returns the failure that the message describes.
func (x *Failure) Core() core.Failure {
	return core.Failure{Node: NodeID(x.GetNode()), Err: x.GetFault().Err()}
}
