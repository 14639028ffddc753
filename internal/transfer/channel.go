// Package transfer is the contract between the FTP door and its data channels,
// so that neither imports the other.
package transfer

import (
	"context"
	"crypto/tls"
	"io"
	"net/netip"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/ranges"
	"github.com/gleaner-grid/gleaner/internal/security/gsi"
	"github.com/gleaner-grid/gleaner/internal/store"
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
	// Layout shares a download among several receivers.
	Layout Layout
	// Buffer is the size of each socket's buffers; 0 leaves it to the system.
	Buffer   core.Bytes
	Security Security
	// Grid tells that the client is a GridFTP one, which may have another
	// server connect in its place.
	Grid bool
	// Sealed tells that the file is encrypted, so that no benefactor may see its bytes.
	Sealed bool
	// Asked is when the command for this transfer came.
	Asked time.Time
}

// Layout gives block k of a download to receiver k mod n.
type Layout struct {
	// Partitioned makes one block for each receiver.
	Partitioned bool
	// Block is otherwise the size of a block; 0 leaves it to the sender.
	Block core.Bytes
}

// Security says how data connections are authenticated and protected.
type Security struct {
	// TLS, if set, makes the front end a TLS server, as FTPS wants.
	TLS *tls.Config
	// Credential, if set, is shown in a GSI handshake, and CheckPeer judges the
	// other end's. Its key never leaves the front end.
	Credential *gsi.Credential
	CheckPeer  func(chain [][]byte) error
	// Private keeps the payload inside TLS, all the way from the disks.
	Private bool
}

// Purpose is what a passive channel will be used for. Its zero value makes the
// channel end on the front end.
type Purpose struct {
	// Download, if set, makes it end on the benefactor that holds most of that.
	Download *Download
	// Upload makes it end on a benefactor, or with Striped on several.
	Upload, Striped bool
	// Blind tells that the file of an upload has not been named yet.
	Blind bool
	// Sealed is as in Terms.
	Sealed bool
}

// Intake is where an upload goes.
type Intake struct {
	Upload store.Upload
	// Base is the file offset of a stream's first byte, or of block offset 0.
	Base  core.Bytes
	Meter *Meter
}

// Route is the way that a transfer's bytes took.
type Route string

// The routes.
const (
	Direct  Route = "direct"
	Relayed Route = "relayed"
	// Library is between benefactors and the client library, which needs no data channel.
	Library Route = "library"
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
	Reading store.Reading
	// Wanted is in file offsets, within the size. In stream mode it is one range or none.
	Wanted ranges.Set
	// Base is the file offset that block headers call 0.
	Base  core.Bytes
	Meter *Meter
}

// Channel is the data channel of one session. One goroutine uses it at a time.
// After a failed transfer it has no connections and no address.
type Channel interface {
	// Listen makes the channel passive, and returns where the client should connect:
	// one address unless the purpose is striped.
	Listen(ctx context.Context, terms Terms, purpose Purpose) ([]netip.AddrPort, error)
	// Target makes the channel active: it will connect to addrs.
	Target(addrs []netip.AddrPort)
	// Check says whether a transfer in this direction could begin.
	Check(terms Terms, sending bool) error

	Send(ctx context.Context, terms Terms, d Download, begin Begin) (Result, error)
	// SendText sends what write writes, from the front end.
	SendText(ctx context.Context, terms Terms, write func(io.Writer) error, begin Begin) error
	Receive(ctx context.Context, terms Terms, in Intake, begin Begin) (Result, error)

	// Disconnect closes the connections kept from earlier transfers.
	Disconnect()
	// Close also forgets the address. The channel may be used again.
	Close()
}
