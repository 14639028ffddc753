package core

import "context"

// Handle names an open read or upload. It cannot be guessed, and whoever has it
// may move the chunks of that one transfer while it is open.
type Handle string

// FrontEnd stands for the server's own process where a node is asked for. As a
// holder it means the spool, where an upload waits for the durable tier when
// no benefactor is online.
func FrontEnd() NodeID { return NodeID{} }

// Library stands for a user's own process where a node is asked for.
func Library() NodeID { return NodeID{7: 1} }

// Lease is a handle together with the process that uses it.
type Lease struct {
	Handle Handle
	// Asker is the process that moves the bytes. It is preferred as a holder.
	Asker NodeID
}

// Failure is one holder's failure to give or take a chunk.
type Failure struct {
	Node NodeID
	Err  error
}

// Broker tells whoever moves chunks where they are and where they go.
type Broker interface {
	// Locate returns holders of a chunk, other than those that failed. If there is
	// none, it has the chunk restored and waits for that.
	Locate(ctx context.Context, lease Lease, id ChunkID, failures []Failure) ([]Holder, error)
	// Place gives a new chunk its id, and reserves space for it on the targets returned.
	Place(ctx context.Context, lease Lease, c Chunk) (ChunkID, []Holder, error)
	// Stored tells the broker which targets took the chunk and which failed. It returns further
	// targets to make up for failures, or none when the chunk is as safe as it can be made.
	Stored(ctx context.Context, lease Lease, id ChunkID, on []NodeID, failures []Failure) ([]Holder, error)
}

// Share is how many bytes of a read fall to one benefactor.
type Share struct {
	Node  NodeID
	Bytes Bytes
}

// Direction is which way a file goes, as its client sees it.
type Direction string

// The directions.
const (
	Download Direction = "download"
	Upload   Direction = "upload"
)
