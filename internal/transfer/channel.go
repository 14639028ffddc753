package transfer

import (
	"context"
	"io"
	"net/netip"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/ranges"
)

// Terms are a session's settings for its data connections.
type Terms struct {
	// Blocks selects extended block mode (MODE E) over stream mode.
	Blocks bool
	// ASCII turns line ends to and from CRLF, in stream mode.
	ASCII bool
	// Streams is how many connections a sender should use in block mode.
	Streams int
	// Pipelined tells that the client does not wait for one transfer to end
	// before it asks for the next.
	Pipelined bool
}

// Route is the way that a transfer's bytes took.
type Route string

// The routes.
const (
	Direct  Route = "direct"
	Relayed Route = "relayed"
)

// Result describes a transfer, whether or not it succeeded.
type Result struct {
	Bytes core.Bytes
	Route Route
}

// Begin is called once, when the client should be told to start. reused tells
// that connections were kept from an earlier transfer.
type Begin func(reused bool)

// Download is what to send of a file.
type Download struct {
	Reading Reading
	// Wanted is in file offsets, within the size. In stream mode it is one range or none.
	Wanted ranges.Set
	// Base is the file offset that block headers call 0.
	Base core.Bytes
}

// Channel is the data channel of one session. One goroutine uses it at a time.
// After a failed transfer it has no connections and no address.
type Channel interface {
	// Listen makes the channel passive, and returns where the client should connect.
	Listen(ctx context.Context) (netip.AddrPort, error)
	// Target makes the channel active: it will connect to addrs.
	Target(addrs []netip.AddrPort)
	// Check says whether a transfer in this direction could begin.
	Check(terms Terms, sending bool) error

	Send(ctx context.Context, terms Terms, d Download, begin Begin) (Result, error)
	// SendText sends what write writes, from the front end.
	SendText(ctx context.Context, terms Terms, write func(io.Writer) error, begin Begin) error
	// Receive stores what comes, from base on, under the upload's handle.
	Receive(ctx context.Context, terms Terms, u Upload, base core.Bytes, begin Begin) (Result, error)

	// Disconnect closes the connections kept from earlier transfers.
	Disconnect()
	Close()
}
