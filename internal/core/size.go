package core

// Bytes is a size or an offset.
type Bytes int64

// Binary multiples of a byte.
const (
	KiB Bytes = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
	PiB
)

// Rate is a speed in bytes per second. As a limit, zero means none.
type Rate int64

// PortRange bounds the ports that data connections listen on. Its zero value
// allows any.
type PortRange struct {
	First uint16 `json:"first"`
	Last  uint16 `json:"last"`
}

const (
	// BlockSize is how many bytes one checksum covers. It is part of the
	// chunk format and of the chunk protocol.
	BlockSize = 64 * KiB
	// MaxChunkSize bounds a chunk, and with it a table of block checksums.
	MaxChunkSize = 64 * MiB
	// MaxFileSize bounds every size and offset that a client may name.
	MaxFileSize = 64 * TiB
	// MaxChunks bounds the chunks of one version.
	MaxChunks = 1 << 21
)
